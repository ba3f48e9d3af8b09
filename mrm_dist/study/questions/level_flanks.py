"""Which flank of a level the next probe serves, and the bounds that flanks have given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from mrm_dist.method.event import Limit
from mrm_dist.method.level.estimate import Sighting
from mrm_dist.method.level.flanks import Flank, next_flank
from mrm_dist.method.measure import Measure
from mrm_dist.store.records import Record
from mrm_dist.study.inference import cell_of
from mrm_dist.study.questions.level_search import Search

T = TypeVar("T")

_MOST_AT_ONCE = 4  # flanks that may turn out to be cleared already


class Flanks:
    """They follow from the search and the results. Keeping them only saves cutting regions anew."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._kept: dict[int, Flank] = {}

    def advance(
        self,
        end: int,
        search: Search,
        limit: Limit,
        results: Sequence[Record],
        sighting: Sighting,
        level: float,
    ) -> tuple[Search, Flank | None]:
        """To the first open flank of the lower bound (`end` 0) or the upper one (1)."""
        for _ in range(_MOST_AT_ONCE):
            threshold = next_flank(sighting.curve, level, search.bounds[end], search.flanks[end])
            if not search.bounds[0] < threshold < search.bounds[1]:
                break
            flank = self._at(end, replace(limit, threshold=threshold), results)
            search = replace(search, flanks=_with(search.flanks, end, threshold))
            if not flank.clears(sighting.probability):
                return search, flank
            search = replace(search, bounds=_with(search.bounds, end, threshold))
        return search, None

    def _at(self, end: int, limit: Limit, results: Sequence[Record]) -> Flank:
        flank = self._kept.get(end)
        if flank is None or not flank.is_of(limit):
            failing = bool(end) == (limit.side > 0)
            flank = self._kept[end] = Flank(limit, self._measure, failing=failing)
        for record in results[len(flank) :]:
            flank.learn(cell_of(record), (record.values or {})[limit.output])
        return flank


def _with(pair: tuple[T, T], end: int, value: T) -> tuple[T, T]:
    return (pair[0], value) if end else (value, pair[1])
