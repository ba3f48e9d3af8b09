"""Inputs whose distribution is a function of other inputs, as in the paper's last lemma."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.axis import Axis, Columns, Part
from mrm_dist.problem.marginal import Marginal

if TYPE_CHECKING:
    from mrm_dist.problem.model import Input

# The grid on which monotonicity is tested, from normal scores. It reaches shares of 1e-15.
_SWEEP = ndtr(np.linspace(-8, 8, 65)).tolist()
_BACKGROUNDS = ndtr([0, -2, 2, -5, 5]).tolist()
_TAILS = ndtr([-8, -5, -3, -1.5, -0.5, 0]).tolist()


class Conditional:
    def __init__(self, item: Input, usual: Axis, parents: Sequence[int]) -> None:
        self.index = usual.index
        self._item = item
        self._usual = usual
        self._parents = parents
        self._axis_for = lru_cache(maxsize=1024)(self._build_axis)  # SciPy is slow to freeze.

    def place(self, unit: Sequence[float], values: list[float]) -> None:
        self._axis_at(values).place(unit, values)

    def cells(self, columns: Columns) -> dict[int, tuple[Any, Any]]:
        # If the parents are impossible, sides from which neither outcome decides anything.
        sides = self._each(columns, lambda axis, row: axis.cells(row)[self.index], (1.0, 0.0))
        return {self.index: (sides[..., 0], sides[..., 1])}

    def holds(self, columns: Columns) -> dict[int, Any]:
        return {self.index: self._each(columns, lambda a, row: a.holds(row)[self.index], False)}

    def log_density(self, columns: Columns) -> Any:
        return self._each(columns, Axis.log_density, -np.inf)

    def check_monotone(self, earlier: list[Part], names: list[str], ancestors: list[str]) -> None:
        """Refuse unless every quantile gets safer along the axis of each input that it rests on."""
        quantiles_at = cache(self._quantiles)
        for name in ancestors:
            index = names.index(name)
            for background in _BACKGROUNDS:
                rows = _sweep(earlier, [background] * len(names), index)
                quantiles = np.array([quantiles_at(self._axis_at(row)) for row in rows])
                slack = 1e-9 * np.abs(quantiles[1:])
                if len(drops := np.argwhere(np.diff(quantiles, axis=0) < -slack)):
                    step = min(drops[:, 0], key=lambda step: abs(step - len(rows) // 2))
                    raise InputError(
                        self._refusal(name, *(r[index] for r in rows[step : step + 2]))
                    )

    @staticmethod
    def _quantiles(axis: Axis) -> list[float]:
        sign = -1 if axis.flipped else 1
        return [sign * axis.marginal.quantile(q, above) for q in _TAILS for above in (False, True)]

    def _refusal(self, parent: str, start: float, end: float) -> str:
        name = self._item.name
        return (
            f"inputs.{name} given {parent}: as {parent} goes from {start:.6g} to {end:.6g}, away "
            f"from failure, some of the distribution of {name} moves toward failure. Bounds would "
            f"not be guaranteed. Every quantile of {name} must get safer, or stay, as {parent} does"
        )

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


def _sweep(parts: list[Part], unit: list[float], index: int) -> list[list[float]]:
    """The physical points that these parts give along one axis of the cube."""
    rows = [[0.0] * len(unit) for _ in _SWEEP]
    for share, values in zip(_SWEEP, rows, strict=True):
        for part in parts:
            part.place([*unit[:index], share, *unit[index + 1 :]], values)
    return rows


def parents_first(inputs: Sequence[Input]) -> list[Input]:
    by_name = {item.name: item for item in inputs}
    for item in inputs:
        for name in item.given:
            if name not in by_name:
                raise InputError(
                    f"inputs.{item.name}: its distribution is a function of {name!r}, which is "
                    f"not an input; {suggest(name, by_name)}"
                )
    try:
        order = TopologicalSorter({item.name: item.given for item in inputs}).static_order()
        return [by_name[name] for name in order]
    except CycleError as error:
        raise InputError(
            f"the distributions depend on each other in a circle, {' -> '.join(error.args[1])}; "
            "give one of them a distribution of its own"
        ) from None


def marginals_at(inputs: Sequence[Input], share: float) -> dict[str, Marginal]:
    """Each input's distribution, when all those that it rests on are at this quantile."""
    marginals: dict[str, Marginal] = {}
    for item in parents_first(inputs):
        marginals[item.name] = item._marginal(
            {name: marginals[name].quantile(share) for name in item.given}
        )
    return marginals
