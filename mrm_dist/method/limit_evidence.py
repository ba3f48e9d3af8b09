"""What the results say of one limit: its margins, the points that they decide, and its bounds."""

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, Rows
from mrm_dist.method.event import Limit
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import DOWN, UNKNOWN, Box, Cell, last_holding, shrunk
from mrm_dist.method.own_axes import OwnAxes
from mrm_dist.method.region import ROUNDING, Region


class LimitEvidence:
    """The arrays have a row for each result that gave this output, in order of arrival."""

    def __init__(
        self, limit: Limit, measure: Measure, exact_nodes: int, bounded: bool = True
    ) -> None:
        self.limit = limit
        self.own = OwnAxes(limit.order, measure)
        self.region = Region(self.own.measure, exact_nodes=exact_nodes)
        self._bounded = bounded
        self._coarse = np.isin(limit.order.directions, (DOWN, UNKNOWN))  # Such axes lose digits.
        self._outside = 1.0  # the least probability outside one safe box, by Boole's inequality
        self._cells = Rows(2, len(self.own.axes))
        self._margins = Rows()
        self._fails = Rows(dtype=np.bool_)
        self._proves = Rows(dtype=np.bool_)
        self._arrivals = Rows(dtype=np.int64)
        self._boxes = Rows(2, measure.dimension)  # that the results prove, on the study's axes
        self._box_fails = Rows(dtype=np.bool_)
        self._outcomes: dict[int, bool] = {}

    def __len__(self) -> int:
        return len(self._fails)

    @property
    def cells(self) -> Floats:
        """[row, low or high, own axis]"""
        return self._cells.array

    @property
    def margins(self) -> Floats:
        """They may be infinite, and are NaN where an outcome was assumed."""
        return self._margins.array

    @property
    def fails(self) -> Bools:
        return self._fails.array

    @property
    def proves(self) -> Bools:
        """Whether the result is clear of the tolerance."""
        return self._proves.array

    @property
    def arrivals(self) -> Ints:
        """How many results the study had before each."""
        return self._arrivals.array

    @property
    def bounds(self) -> tuple[float, float]:
        return self.region.lower, min(self.region.upper, self._outside)

    def proved(self, since: int = 0) -> tuple[Floats, Bools]:
        """The boxes that results have proved, on the study's axes, and whether each fails."""
        return self._boxes.array[since:], self._box_fails.array[since:]

    def outcome(self, position: Floats, point_id: int | None = None) -> bool | None:
        """Whether the point fails, if its own result or another tells."""
        if point_id in self._outcomes:
            return self._outcomes[point_id]
        row = last_holding(self._boxes.array, position)
        return None if row < 0 else bool(self._box_fails.array[row])

    def learn(
        self,
        point_id: int,
        cell: Cell,
        margin: float,
        failed: bool,
        arrival: int,
        reaches: bool = True,
    ) -> Box | None:
        """Add a result; return the box that it proves, on the study's axes, if any."""
        proves = reaches and bool(self.limit.proves(margin))
        self._cells.append(self.own.box(np.array([cell.low, cell.high])))
        self._margins.append(margin)
        self._fails.append(failed)
        self._proves.append(proves)
        self._arrivals.append(arrival)
        self._outcomes[point_id] = failed
        if not proves:
            return None
        box = self.limit.order.decided(cell, failed)
        self._boxes.append(box)
        self._box_fails.append(failed)
        if self._bounded:
            self._cut(box, failed)
        if not (failed or self.own.measure.independent):
            low, high = shrunk(box, self._coarse)
            beyond = float(low.sum() + (1 - high).sum())
            self._outside = min(self._outside, beyond * (1 + ROUNDING))
        return box

    def cut_again(self, position: Floats) -> None:
        """A decided point in the region shows a skipped cut, which may be worth making by now."""
        if (row := last_holding(self._boxes.array, position)) >= 0:
            self._cut(self._boxes.array[row], bool(self._box_fails.array[row]))

    def _cut(self, box: Box, failed: bool) -> None:
        self.region.cut(self.own.box(shrunk(box, self._coarse)), failed)
