"""The draws in the order they were made, and estimates that allow for unknown outcomes."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, Rows
from mrm_dist.method.order import Cell
from mrm_dist.method.proposal import Estimate, Terms

SAFE, FAILURE, UNKNOWN, PENDING = 0, 1, 2, 3

_COLUMNS = [*Terms.__annotations__]
_as_row = attrgetter(*_COLUMNS)


class Draws:
    """Estimates read only the resolved prefix: what has merely arrived favours fast outcomes."""

    def __init__(self, dimension: int) -> None:
        self.resolved = 0  # the length of the prefix with no pending draw
        self.cells: list[Cell | None] = []  # of those whose outcome decides other points too
        self._index: dict[int, int] = {}
        self._terms = Rows(len(_COLUMNS))
        self._ranks = Rows(dimension)
        self._outcomes = Rows(dtype=np.int64)

    def __len__(self) -> int:
        return len(self._outcomes)

    @property
    def outcomes(self) -> Ints:
        return self._outcomes.array[: self.resolved]

    @property
    def ranks(self) -> Floats:
        return self._ranks.array[: self.resolved]

    def column(self, name: str) -> Floats:
        """One field of `Terms`, over the resolved prefix."""
        return self._terms.array[: self.resolved, _COLUMNS.index(name)]

    def add(self, point_id: int, ranks: Floats, terms: Terms) -> None:
        self._index[point_id] = len(self)
        self._terms.append(_as_row(terms))
        self._ranks.append(ranks)
        self.cells.append(None)
        self._outcomes.append(PENDING)

    def mark(self, point_id: int, outcome: int, cell: Cell | None = None) -> None:
        """Record a point's outcome, if it is a draw."""
        index = self._index.get(point_id)
        if index is None:
            return
        outcomes = self._outcomes.array
        outcomes[index] = outcome
        self.cells[index] = cell
        while self.resolved < len(outcomes) and outcomes[self.resolved] != PENDING:
            self.resolved += 1


def allow_for_unknowns(outcomes: Ints, estimate: Callable[[Bools], Estimate]) -> Estimate:
    """Estimate with the unknown draws all safe, then all failing, and cover both.

    Dropping them would bias the estimate, since simulators crash most near failure.
    """
    low = estimate(outcomes == FAILURE)
    if not (outcomes == UNKNOWN).any():
        return low
    high = estimate(outcomes != SAFE)
    if low.interval is None or high.interval is None:
        return Estimate(reason=low.reason or high.reason)
    interval = min(low.interval[0], high.interval[0]), max(low.interval[1], high.interval[1])
    if low.value is None or high.value is None:
        return Estimate(interval=interval, reason=low.reason or high.reason)
    spread = max(low.std_error or 0.0, high.std_error or 0.0)
    std_error = float(np.hypot(spread, (high.value - low.value) / 2))
    return Estimate((low.value + high.value) / 2, std_error, interval)
