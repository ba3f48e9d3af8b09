"""Standard normal space, where the surrogate works, and what the results decide in it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Bools, Floats, compiled

FAR = 37.0  # stands in for infinity: the normal tail beyond it is about 1e-300


def to_normal(units: Floats) -> Floats:
    return np.clip(ndtri(units), -FAR, FAR)


def to_unit(points: Floats) -> Floats:
    return np.clip(ndtr(points), 1e-300, 1 - 2.0**-53)


@dataclass(frozen=True)
class Orthants:
    """The corners of the failing and of the safe orthants."""

    failing: Floats
    safe: Floats

    @classmethod
    def of(cls, corners: Floats, fails: Bools) -> "Orthants":
        return cls(corners[fails], corners[~fails])

    def span(self, bases: Floats, direction: Floats) -> tuple[Floats, Floats]:
        """Each line `base + t * direction` fails up to the first t and is safe from the second."""
        starts = np.ascontiguousarray((bases / direction).T)
        low = _last_inside(self.failing / direction, starts)
        high = -_last_inside(self.safe / -direction, -starts)
        return np.minimum(low, FAR), np.clip(high, np.minimum(low, FAR), FAR)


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

    def __init__(self, positions: Floats, corners: Floats) -> None:
        self._axes: dict[int, Floats] = {}
        reach = np.abs(corners - positions)
        for axis in np.flatnonzero(reach.any(axis=0)):
            centres, rows = np.unique(positions[:, axis], return_index=True)
            half = reach[rows, axis]
            cells = np.array([centres - half, centres, centres + half])
            self._axes[int(axis)] = to_normal(np.clip(cells, 0.0, 1.0))

    def __bool__(self) -> bool:
        return bool(self._axes)

    def centres(self, points: Floats) -> Floats:
        """Where the simulator would really run."""
        return self._snap(points, 1)

    def corners(self, points: Floats, failed: bool) -> Floats:
        """The corners from which these points would decide."""
        return self._snap(points, 2 if failed else 0)

    def _snap(self, points: Floats, to: int) -> Floats:
        snapped = points.copy() if self._axes else points
        for axis, cells in self._axes.items():
            along = points[:, axis]
            cell = np.maximum(np.searchsorted(cells[0], along, side="right") - 1, 0)
            inside = (cells[0, cell] <= along) & (along <= cells[2, cell])
            snapped[:, axis] = np.where(inside, cells[to, cell], along)
        return snapped
