"""What a study remembers of its search for a level, when it moves, and which flank it probes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from mrm_dist.method.event import Limit
from mrm_dist.method.level.bounds import OPEN_ENDED
from mrm_dist.method.level.curve import Curve
from mrm_dist.method.level.estimate import Sighting
from mrm_dist.method.level.flanks import Flank, next_flank
from mrm_dist.method.measure import Measure
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.store.records import Record
from mrm_dist.study.inference import cell_of

# Distances from the threshold to the level, in the logarithm of p.
_NEAR = 0.02  # The curve bridges this about as exactly as the best draws measure p.
_FAR = 0.7  # Draws this far off would soon be of no use.
# A move costs the draws so far. Their weights grow so fast that this is little, if it comes early.
_STAY = 1.5  # times the results at the last move
_LAST_MOVE = 0.7  # of the budget
_LEAST_LEFT = 10  # calls; fewer would give no estimate at the new threshold
_MOST_AT_ONCE = 4  # flanks that may turn out to be cleared already

T = TypeVar("T")


@dataclass(frozen=True)
class Search:
    """It is stored with the summary. Counts are of results."""

    moved: int = 0  # the study's own, at the latest move
    charted: int = 0  # when the curve was fitted
    curve: Curve | None = None
    bounded: int = 0  # when the bounds were computed. They stay true as more come.
    bounds: Bounds = OPEN_ENDED
    slack: float = 0.0  # the disorder that they allow for
    flanks: tuple[float | None, float | None] = None, None  # the thresholds that they may move to
    # The level at the latest move, until new draws give one.
    earlier: Estimate = field(default_factory=Estimate)

    def should_move(self, sighting: Sighting, p: Estimate, made: int, budget: int | None) -> bool:
        """`made` counts the study's own results."""
        if p.value and p.interval and p.interval[0] <= sighting.probability <= p.interval[1]:
            return False
        distance, most = sighting.distance(p.value), budget or math.inf
        if distance > _FAR:
            return made + _LEAST_LEFT <= most
        return distance > _NEAR and _STAY * self.moved <= made <= _LAST_MOVE * most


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
