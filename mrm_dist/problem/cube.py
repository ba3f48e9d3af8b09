"""A problem as the method sees it: physical values to and from ranks, a measure and an event."""

from copy import copy
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.event import Event
from mrm_dist.method.measure import GRID, Measure, to_ranks
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, Cell, Order, agreed
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.conditional import Axis, lines_along
from mrm_dist.problem.copula import log_copula
from mrm_dist.problem.covering import Covering, quantiles
from mrm_dist.problem.dependence import ancestors, correlation_matrix, marginals_at, parents_first
from mrm_dist.problem.effects import limits_of, order_of
from mrm_dist.problem.model import Problem
from mrm_dist.problem.pairs import in_words


class Cube:
    """Bounds rest on `locate` alone, applied to the very numbers that the simulator received.

    So rounding in a quantile function may move a point a little, but cannot make a bound wrong.
    Where the limits agree on an input, its axis has failure toward 0, where floats are finest.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.declared = True  # The limits are the user's, and not the study's own choice.
        names = problem.names
        common = Order.common(limit.order for limit in limits_of(problem))
        self.signs = np.where(common.directions == DOWN, -1, 1)  # of each input along its axis
        # A conditional input's is the one that it has with its parents at their medians.
        by_name = marginals_at(problem._axes, 0.5)
        self.marginals = [by_name[name] for name in names]
        turned = zip(problem._axes, self.marginals, (self.signs < 0).tolist(), strict=True)
        self._axes = [Axis(item, names, usual, flipped) for item, usual, flipped in turned]
        self._parents_first = [names.index(item.name) for item in parents_first(problem._axes)]
        self._cut_sets = problem.cut_sets or [[LONE_OUTPUT]]
        self._discrete = np.array([marginal.discrete for marginal in self.marginals])
        self.seeds = tuple(axis for axis, item in enumerate(problem.inputs) if item._is_seed)

    def at(self, threshold: float) -> "Cube":
        """The same, with this threshold for its lone output."""
        cube = copy(self)
        cube.declared = False
        cube.problem = replace(self.problem, threshold=threshold, probability=None)
        return cube

    def joined(self, correlation: Floats) -> "Cube":
        """The same, but for a measure that has this correlation between the inputs' scores."""
        cube = copy(self)
        turned = correlation * np.outer(self.signs, self.signs)
        cube.measure = replace(self.measure, correlation=turned)
        return cube

    @property
    def discrete(self) -> bool:
        """Whether every input is, so that the output takes separate values too."""
        return bool(self._discrete.all())

    @cached_property
    def measure(self) -> Measure:
        matrix = correlation_matrix(self.problem.names, self.problem.correlation)
        values = [
            law.frozen.at(sign * GRID)
            if isinstance(law.frozen, Covering)
            else quantiles(law, sign * GRID)
            for law, sign in zip(self.marginals, self.signs, strict=True)
        ]
        correlation = matrix * np.outer(self.signs, self.signs)
        return Measure(correlation, np.array(values, float), self.seeds)

    def event(self, tolerance: float) -> Event:
        """`tolerance` is the study's, for the outputs that set none."""
        limits = limits_of(self.problem, tolerance)
        oriented = [replace(limit, order=self._along_axes(limit.order)) for limit in limits]
        if self.seeds:  # No margin is then so wide that it decides another call.
            oriented = [replace(limit, tolerance=np.inf) for limit in oriented]
        return Event(oriented, self._cut_sets)

    def why_no_bounds(self, output: str | None = None) -> str | None:
        """Once a continuous input is unordered, a result decides nothing of any probability."""
        if self.seeds:
            return f"the simulator draws random numbers from {self.problem.names[self.seeds[0]]}"
        if output is None:
            names = (name for members in self._cut_sets for name in members)
            return next(filter(None, map(self.why_no_bounds, names)), None)
        declared = order_of(self.problem, output)
        loose = (self._along_axes(declared).directions == UNKNOWN) & ~self._discrete
        loose[len(self.problem.inputs) :] = False  # Calls can share a parameter's value.
        if not loose.any():
            return None
        unknown, inputs = loose & (declared.directions == UNKNOWN), np.array(self.problem.names)
        on = f" on {output}" if self.problem.outputs else ""
        if unknown.any():
            return f"the effect of {_listed(inputs[unknown])}{on} is unknown"
        if (ignored := loose & (declared.directions == NONE)).any():
            return (
                f"{_listed(inputs[ignored])} matters{on.replace('on', 'to', 1)} through the inputs "
                "that depend on it, which do not move steadily one way as it rises"
            )
        return f"the inputs that depend on {_listed(inputs[loose])} work against its effect{on}"

    def values(self, ranks: Floats) -> list[float]:
        """The physical point at these ranks. Whole discrete values are integers."""
        return self._values(ranks, self._parents_first)

    def physical(self, scores: Floats) -> Floats:
        """The physical points for rows of scores."""
        return np.array([self.values(ranks) for ranks in to_ranks(scores)], float)

    def reseeded(self, values: list[float], key: list[int]) -> list[float]:
        """The point with fresh seeds, which `key` alone determines."""
        return [
            self.marginals[axis].quantile(np.random.default_rng([*key, axis]).random())
            if axis in self.seeds
            else value
            for axis, value in enumerate(values)
        ]

    def locate(self, values: Any) -> Cell:
        """The cell of a physical point; or, given rows of them, rows of cells.

        Outside the support, too, a corner decides only what the point does.
        """
        columns = np.asarray(values, dtype=float).T
        sides = [axis.cell(columns) for axis in self._axes]
        low, high = (_rows([side[end] for side in sides]) for end in (0, 1))
        return Cell(low, low if not self._discrete.any() and (low == high).all() else high)

    def holds(self, points: Any) -> Bools:
        """For rows of physical points, whether each value is one that its input can take."""
        columns = self._columns(points)
        return np.transpose([axis.holds(columns) for axis in self._axes])

    def log_density(self, points: Any) -> Floats:
        """The joint log density, or mass, of rows of physical points; -inf outside the support."""
        columns = self._columns(points)
        terms = [axis.log_density(columns) for axis in self._axes]
        impossible = np.equal(terms, -np.inf).any(axis=0)  # whatever pole another has there
        if self.problem.correlation:
            terms.append(log_copula(self._axes, self.measure.correlation, columns))
        return np.asarray(np.where(impossible, -np.inf, terms).sum(axis=0))

    def _along_axes(self, order: Order) -> Order:
        """An axis moves its own input, and the conditional ones that rest on it."""
        own = order.times(self.signs).directions
        directions = own.copy()
        matters = np.zeros(len(own), bool)
        for child, trends in self._trends.items():
            if own[child] == NONE:
                continue
            matters[list(trends)] = True
            for axis, trend in trends.items():
                unordered = UNKNOWN in (trend, own[child])
                through = UNKNOWN if unordered else trend * own[child]
                directions[axis] = agreed(directions[axis], np.array(through))
        # No grid can show that a function ignores its argument.
        return Order(np.where(matters & (directions == NONE), UNKNOWN, directions))

    @cached_property
    def _trends(self) -> dict[int, dict[int, int]]:
        """How each conditional input moves, along its own axis, as each ancestor's is followed."""
        names, found = self.problem.names, {}
        for child in self._axes:
            if child.parents:
                axes = [*map(names.index, ancestors(self.problem._axes, names[child.index]))]
                found[child.index] = {axis: self._trend(child, axis, axes) for axis in axes}
        return found

    def _trend(self, child: Axis, axis: int, ancestors: list[int]) -> int:
        def values_at(ranks: Floats) -> list[float]:
            return self._values(ranks, [i for i in self._parents_first if i in ancestors])

        others = [other for other in ancestors if other != axis]
        lines = lines_along(axis, others, self.marginals[axis], len(self.signs))
        return int(reduce(agreed, (np.array(child.trend(values_at, line)) for line in lines)))

    def _values(self, ranks: Floats, axes: list[int]) -> list[float]:
        shares, values = ranks.tolist(), [0.0] * len(ranks)
        for index in axes:
            values[index] = self._axes[index].value(shares[index], values)
        return values

    def _columns(self, points: Any) -> Floats:
        return np.asarray(points, dtype=float).reshape(-1, len(self.signs)).T


def _rows(columns: list[Any]) -> Floats:
    return np.ascontiguousarray(np.minimum(np.maximum(np.array(columns).T, 0.0), 1.0))


def _listed(names: Any) -> str:
    return in_words([*names[:4], f"{len(names) - 4} more inputs"] if len(names) > 5 else [*names])
