"""The map between physical values and the unit cube, oriented so that failure is a lower set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrm_dist.problem.dependence import axes_of, parts_of
from mrm_dist.problem.model import Problem

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Cell:
    """The part of the cube that maps to one physical point: flat but for its discrete axes."""

    low: Floats
    high: Floats

    @property
    def position(self) -> Floats:
        return self.low if self.low is self.high else (self.low + self.high) / 2

    def corner(self, failed: bool) -> Floats:
        """The corner from which this outcome decides the most."""
        return self.high if failed else self.low

    def row(self, index: int) -> "Cell":
        """One cell out of rows of them."""
        low = self.low[index]
        return Cell(low, low if self.low is self.high else self.high[index])


class Cube:
    """Bounds rest on `locate` alone, applied to the very numbers that the simulator received.

    So rounding in a quantile function may move a point a little, but cannot make a bound wrong.
    With dependent inputs this is Rosenblatt's transform (the paper's T), and the marginals alone
    no longer give a point's coordinates.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        axes = axes_of(problem)
        self.marginals = [axis.marginal for axis in axes]
        # +1 where raising the input leads away from failure.
        self.signs = np.array([-1.0 if axis.flipped else 1.0 for axis in axes])
        self._side = 1.0 if problem.when.startswith("<") else -1.0
        self._parts = list(parts_of(problem, axes))
        self._continuous = not any(marginal.discrete for marginal in self.marginals)

    def margin(self, value: Any) -> Any:
        """An output's distance from the threshold, negative on the side of failure."""
        return self._side * (value - self.problem.threshold)

    def values(self, unit: Floats) -> list[float]:
        """The physical point for a point of the cube. Whole discrete values are integers."""
        shares, values = unit.tolist(), [0.0] * len(unit)
        for part in self._parts:
            part.place(shares, values)
        return values

    def locate(self, values: Any) -> Cell:
        """The cell of a physical point; or, given rows of them, rows of cells.

        Outside the support, too, a corner decides only what the point does.
        """
        columns = np.asarray(values, dtype=float).T
        sides = _in_order([part.cells(columns) for part in self._parts])
        low, high = (_rows([side[end] for side in sides]) for end in (0, 1))
        return Cell(low, low if self._continuous and (low == high).all() else high)

    def holds(self, points: Any) -> NDArray[np.bool_]:
        """For rows of physical points, whether each value is one that its input can take."""
        columns = self._columns(points)
        return np.transpose(_in_order([part.holds(columns) for part in self._parts]))

    def log_density(self, points: Any) -> Floats:
        """The joint log density, or mass, of rows of physical points; -inf outside the support."""
        columns = self._columns(points)
        terms = np.array([part.log_density(columns) for part in self._parts])
        impossible = (terms == -np.inf).any(axis=0)  # whatever pole another density has there
        return np.asarray(np.where(impossible, -np.inf, terms).sum(axis=0))

    def _columns(self, points: Any) -> Floats:
        return np.asarray(points, dtype=float).reshape(-1, len(self.signs)).T


def _in_order(answers: list[dict[int, Any]]) -> list[Any]:
    by_axis = {index: answer for part in answers for index, answer in part.items()}
    return [by_axis[index] for index in range(len(by_axis))]


def _rows(columns: list[Any]) -> Floats:
    return np.ascontiguousarray(np.minimum(np.maximum(np.array(columns).T, 0.0), 1.0))
