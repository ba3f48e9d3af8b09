"""The map between physical values and the unit cube, oriented so that failure is a lower set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrm_dist.problem.marginal import Marginal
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
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.marginals = [Marginal(item.distribution, item.truncate) for item in problem.inputs]
        self._side = 1.0 if problem.when.startswith("<") else -1.0
        # +1 where raising the input leads away from failure.
        self.signs = np.array(
            [self._side if item.effect == "increases" else -self._side for item in problem.inputs]
        )
        self._axes = list(zip(self.marginals, (self.signs < 0).tolist(), strict=True))
        self._continuous = not any(marginal.discrete for marginal in self.marginals)

    def margin(self, value: Any) -> Any:
        """An output's distance from the threshold, negative on the side of failure."""
        return self._side * (value - self.problem.threshold)

    def values(self, unit: Floats) -> list[float]:
        """The physical point for a point of the cube. Whole discrete values are integers."""
        values = []
        for (marginal, flipped), share in zip(self._axes, unit.tolist(), strict=True):
            value = marginal.quantile(share, flipped)
            values.append(int(value) if marginal.discrete and value.is_integer() else value)
        return values

    def locate(self, values: Any) -> Cell:
        """The cell of a physical point; or, given rows of them, rows of cells.

        Outside the support a cell is flat, and its corners still decide only what the point does.
        """
        columns = np.asarray(values, dtype=float).T
        sides = [
            marginal.cell(column, flipped)
            for (marginal, flipped), column in zip(self._axes, columns, strict=True)
        ]
        low = _rows([side[0] for side in sides])
        return Cell(low, low if self._continuous else _rows([side[1] for side in sides]))

    def log_density(self, points: Any) -> Floats:
        """The joint log density, or mass, of rows of physical points; -inf outside the support."""
        columns = np.asarray(points, dtype=float).reshape(-1, len(self.signs)).T
        terms = [m.log_density(column) for m, column in zip(self.marginals, columns, strict=True)]
        return np.asarray(np.sum(terms, axis=0))


def _rows(columns: list[Any]) -> Floats:
    return np.ascontiguousarray(np.minimum(np.maximum(np.array(columns).T, 0.0), 1.0))
