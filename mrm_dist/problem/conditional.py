"""Inputs whose distribution is a function of other inputs, as in the paper's last lemma."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.errors import InputError
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP
from mrm_dist.problem.axis import Axis, Columns
from mrm_dist.problem.inputs import Input

# The grid on which trends are found, from normal scores. It reaches shares of 1e-15.
_SWEEP = ndtr(np.linspace(-8, 8, 65)).tolist()
_BACKGROUNDS = ndtr([0, -2, 2, -5, 5]).tolist()
_TAILS = ndtr([-8, -5, -3, -1.5, -0.5, 0]).tolist()


class Conditional:
    """An axis whose ranks are those of the input's distribution given its parents."""

    def __init__(self, item: Input, usual: Axis, parents: Sequence[int]) -> None:
        self.index = usual.index
        self._item = item
        self._usual = usual
        self._parents = parents
        self._axis_for = lru_cache(maxsize=1024)(self._build_axis)  # SciPy is slow to freeze.

    def value(self, rank: float, values: Sequence[float]) -> float:
        return self._axis_at(values).value(rank, values)

    def cell(self, columns: Columns) -> tuple[Any, Any]:
        # If the parents are impossible, sides from which neither outcome decides anything.
        sides = self._each(columns, Axis.cell, (1.0, 0.0))
        return sides[..., 0], sides[..., 1]

    def holds(self, columns: Columns) -> Any:
        return self._each(columns, Axis.holds, False)

    def log_density(self, columns: Columns) -> Any:
        return self._each(columns, Axis.log_density, -np.inf)

    def trend(self, values_at: Callable[[list[float]], list[float]], axis: int, size: int) -> int:
        """Which way every quantile moves along this input's axis, as another axis is followed."""
        quantiles_at, rises, falls = cache(self._quantiles), False, False
        for background in _BACKGROUNDS:
            ranks = ([share if i == axis else background for i in range(size)] for share in _SWEEP)
            quantiles = np.array([quantiles_at(self._axis_at(values_at(row))) for row in ranks])
            steps, slack = np.diff(quantiles, axis=0), 1e-9 * np.abs(quantiles[1:])
            rises, falls = rises or (steps > slack).any(), falls or (steps < -slack).any()
        return UNKNOWN if rises and falls else UP if rises else DOWN if falls else NONE

    @staticmethod
    def _quantiles(axis: Axis) -> list[float]:
        sign = -1 if axis.flipped else 1
        return [sign * axis.marginal.quantile(q, above) for q in _TAILS for above in (False, True)]

    def _axis_at(self, values: Sequence[float]) -> Axis:
        return self._axis_for(*(values[parent] for parent in self._parents))

    def _build_axis(self, *parents: float) -> Axis:
        marginal = self._item._marginal(dict(zip(self._item.given, parents, strict=True)))
        if marginal.discrete != self._usual.marginal.discrete:
            raise InputError(f"inputs.{self._item.name} must be always discrete, or never")
        return Axis(self.index, marginal, self._usual.flipped)

    def _each(self, columns: Columns, answer: Callable[[Axis, Any], Any], otherwise: Any) -> Any:
        """An answer for each point. One from elsewhere may have parents with no distribution."""

        def ask(row: list[float]) -> Any:
            try:
                return answer(self._axis_at(row), row)
            except InputError:
                return otherwise

        rows = np.transpose(columns).tolist()
        return np.array([ask(row) for row in rows] if np.ndim(columns) > 1 else ask(rows))
