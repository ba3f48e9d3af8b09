"""What the results decide, in scores, where the surrogates work."""

from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, compiled
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import FAR, to_scores

_SAME = 1e-11  # A point's scores come back from its physical values to within this.
_STILL = 1e-12  # the speed of a line along an axis that it does not move along


@dataclass(frozen=True)
class Orthants:
    """The corners of the failing and of the safe orthants.

    An unordered axis appears twice, once negated: to be below a corner on both is to match it.
    """

    failing: Floats
    safe: Floats
    ordered: Bools

    @classmethod
    def of(cls, results: Results | LimitEvidence) -> "Orthants":
        fails, ordered = results.fails[results.proves], results.own.ordered
        cells = to_scores(results.cells[results.proves])
        failing, safe = cells[fails], cells[~fails]
        return cls(
            np.hstack([failing[:, 1], -failing[:, 0, ~ordered]]),
            np.hstack([safe[:, 0], -safe[:, 1, ~ordered]]),
            ordered,
        )

    def span(self, bases: Floats, direction: Floats) -> tuple[Floats, Floats]:
        """Each line `base + t * direction` fails up to the first t and is safe from the second."""
        if not self.ordered.all():
            bases = np.hstack([bases, -bases[:, ~self.ordered]])
            direction = np.maximum(np.append(direction, direction[~self.ordered]), _STILL)
        starts = np.ascontiguousarray((bases / direction).T)
        low = _last_inside(self.failing / direction, starts)
        high = -_last_inside(self.safe / -direction, -starts)
        return np.minimum(low, FAR), np.clip(high, np.minimum(low, FAR), FAR)

    def outcomes(self, points: Floats) -> Floats:
        """1 where a point is known to fail, 0 where it is known to be safe, or else a half."""
        low, high = self.span(points, self.ordered.astype(float))
        return np.select([low >= -_SAME, high <= _SAME], [1.0, 0.0], 0.5)


@compiled
def _last_inside(corners: Floats, starts: Floats) -> Floats:
    """The largest t at which each column of `starts`, plus t, is still below some corner."""
    dimension, count = starts.shape
    last = np.full(count, -FAR)
    leaves = np.empty(count)
    for row in range(len(corners)):
        leaves[:] = np.inf
        for axis in range(dimension):
            edge = corners[row, axis]
            for line in range(count):  # Lines go innermost, so that the loop vectorises.
                step = edge - starts[axis, line]
                leaves[line] = step if step < leaves[line] else leaves[line]
        for line in range(count):
            last[line] = leaves[line] if leaves[line] > last[line] else last[line]
    return last


class Cells:
    """The cells of discrete inputs, as far as results have shown them."""

    def __init__(self, cells: Floats) -> None:
        self.axes: dict[int, Floats] = {}
        for axis in np.flatnonzero((cells[:, 0] != cells[:, 1]).any(axis=0)):
            low, high = np.unique(cells[:, :, axis], axis=0).T
            self.axes[int(axis)] = to_scores(np.array([low, (low + high) / 2, high]))

    def centres(self, points: Floats) -> Floats:
        """Where the simulator would really run."""
        return self._snap(points, 1)

    def sides(self, points: Floats) -> Floats:
        """[point, low or high, axis]"""
        return np.stack([self._snap(points, 0), self._snap(points, 2)], axis=1)

    def _snap(self, points: Floats, to: int) -> Floats:
        snapped = points.copy() if self.axes else points
        for axis, cells in self.axes.items():
            along = points[:, axis]
            cell = np.maximum(np.searchsorted(cells[0], along, side="right") - 1, 0)
            inside = (cells[0, cell] <= along) & (along <= cells[2, cell])
            snapped[:, axis] = np.where(inside, cells[to, cell], along)
        return snapped
