"""Each mode's design point to the digits that a report gives. The strategy needs only rough ones.

Points are in the study's scores. Where the medians themselves fail, a design point is the likeliest
safe point instead, and its index is negative.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.guided.surrogates.design_points import jointly
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.guided.surrogates.surrogate import slopes
from mrm_dist.method.measure import Measure, to_ranks, to_scores
from mrm_dist.method.order import Cell

Locate = Callable[[Floats], Cell]  # the cell that holds some ranks

_MOST_STARTS = 48  # for each way to fail
_REACH = 8.0  # in scores
_NUDGE = 0.01  # the step of a central difference
_ON_THE_LIMIT = 0.01  # the margin that a search may end with
_INSIDE = 1e-6  # in scores: so far from a cell's side, rounding cannot change the cell
_CELL_MOVES = 12


@dataclass(frozen=True)
class Mode:
    limits: Sequence[int]  # that are all passed at its design point
    scores: Floats
    index: float  # beta
    alphas: Floats  # of unit length, and positive along an axis that leads to safety
    doubt: float  # the surrogates' standard deviation of the limit's place around there, in scores


def modes_of(
    event: Event, measure: Measure, surfaces: Sequence[Surface], locate: Locate
) -> list[Mode]:
    """The likeliest first. Several searches may have ended at one point."""
    medians = np.zeros((1, measure.dimension))
    at_medians = [s.mean(s.own.scores(medians)) for s in surfaces]
    side = 1.0 if event.distance(at_medians)[0] > 0 else -1.0
    rough = [s.own.lifted(s.design_points, measure) for s in surfaces]
    found = []
    for limits in _ways(event, side):
        search = _Search(measure, [surfaces[i] for i in limits], side)
        own = [rough[i] if len(rough[i]) and side * at_medians[i] > 0 else medians for i in limits]
        for points in islice(product(*own), _MOST_STARTS):
            point = search.nearest(measure.scores(np.nan_to_num(jointly(points))))
            if point is not None and (point := search.among_cells(point, locate)) is not None:
                found.append(search.mode(limits, point))
    return sorted(found, key=lambda mode: abs(mode.index))


def _ways(event: Event, side: float) -> Iterator[tuple[int, ...]]:
    """The sets of limits that change the outcome of the medians when all of them are crossed."""
    if side > 0:
        for names in event.cut_sets:
            yield from islice(product(*(event.outputs[name] for name in names)), _MOST_STARTS)
        return
    paths = {frozenset(names) for names in islice(product(*event.cut_sets), _MOST_STARTS**2)}
    for names in sorted(map(sorted, (a for a in paths if not any(b < a for b in paths)))):
        yield tuple(index for name in names for index in event.outputs[name])


@dataclass(frozen=True)
class _Search:
    """For the likeliest point that is beyond all of some limits."""

    measure: Measure
    surfaces: Sequence[Surface]
    side: float  # 1 if the medians are safe, and -1 if they fail

    def nearest(self, start: Floats, cell: Cell | None = None) -> Floats | None:
        """Discrete inputs stay in the cell, if one is given, and otherwise pass for continuous."""
        cell = cell or Cell.at(np.full(len(start), 0.5))
        held, centre = cell.low != cell.high, to_scores(cell.position)
        low = np.where(held, np.maximum(to_scores(cell.low), -_REACH) + _INSIDE, -_REACH)
        high = np.where(held, np.minimum(to_scores(cell.high), _REACH) - _INSIDE, _REACH)
        low = np.minimum(low, high)
        steps = _NUDGE * np.eye(len(start))

        def excess(points: Floats) -> Floats:
            return self._excess(np.where(held, centre, np.atleast_2d(points)))

        def gradients(point: Floats) -> Floats:
            ahead, behind = np.split(excess(np.concatenate([point + steps, point - steps])), 2, 1)
            return np.asarray((ahead - behind) / (2 * _NUDGE))

        limits: Any = {"type": "ineq", "fun": lambda point: excess(point)[:, 0], "jac": gradients}
        start = np.clip(start, low, high)
        end = minimize(
            self._objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=list(zip(low.tolist(), high.tolist(), strict=True)),
            constraints=limits,
            options={"maxiter": 40, "ftol": 1e-7},
        ).x
        # At a corner of the limit the search may wander off, from a start that was right.
        beyond = [point for point in (end, start) if excess(point).min() > -_ON_THE_LIMIT]
        if len(beyond) == 2 and self._squared(start) ** 0.5 < self._squared(end) ** 0.5 - 0.05:
            return start
        return beyond[0] if beyond else None

    def among_cells(self, point: Floats, locate: Locate) -> Floats | None:
        """Move one discrete input at a time to its next value, for as long as that is likelier."""
        cell = locate(to_ranks(point))
        if (cell.low == cell.high).all():
            return point
        best = self.nearest(point, cell)
        for _ in range(_CELL_MOVES):
            others = [locate(ranks) for ranks in _neighbours(cell)]
            tried = [(self.nearest(point, other), other) for other in others]
            reached = [(end, other) for end, other in tried if end is not None]
            if reached:
                end, cell = min(reached, key=lambda pair: self._squared(pair[0]))
                if best is not None and self._squared(end) > self._squared(best) - _INSIDE:
                    break
                best = end
            elif best is None and others:
                cell = max(others, key=lambda c: self._excess(to_scores(c.position)[None]).min())
            else:
                break
        return best

    def mode(self, limits: Sequence[int], point: Floats) -> Mode:
        """Under correlation the alphas are Der Kiureghian's gamma, which no order of the inputs
        changes: the limit's normal in the inputs' own scores.
        """
        index, normal = self._squared(point) ** 0.5, -self.side * self._precision @ point
        if index < _NUDGE:  # The limit runs through the medians.
            steps = _NUDGE * np.eye(len(point))
            normal = self.side * (self._excess(point - steps) - self._excess(point + steps)).sum(0)
        alphas = normal / np.linalg.norm(normal)
        doubt = max(_doubt(surface, surface.own.scores(point)) for surface in self.surfaces)
        return Mode(limits, point, self.side * index, alphas, doubt)

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.measure.correlation), float)

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        return self._squared(point) / 2, self._precision @ point

    def _squared(self, point: Floats) -> float:
        return float(point @ self._precision @ point)

    def _excess(self, points: Floats) -> Floats:
        """[limit, point]: how far beyond the limit, seen from the medians."""
        means = [s.surrogate.mean(s.own.scores(points)) for s in self.surfaces]
        return -self.side * np.array(means)


def _neighbours(cell: Cell) -> Iterator[Floats]:
    """Ranks that are just past each side of a cell."""
    for axis in np.flatnonzero(cell.low != cell.high):
        for side, step in (cell.low, -_INSIDE), (cell.high, _INSIDE):
            if abs(score := to_scores(side)[axis]) < _REACH:
                ranks = cell.position.copy()
                ranks[axis] = to_ranks(score + step)
                yield ranks


def _doubt(surface: Surface, point: Floats) -> float:
    """Over a step to each side along the limit, since that is what sets its slope."""
    gradient = slopes(surface.surrogate, point[None])[1][0]
    slope = float(np.linalg.norm(gradient)) + 1e-9
    steps = np.eye(len(point)) - np.outer(gradient, gradient) / slope**2
    around = surface.cells.centres(np.concatenate([point + steps, point - steps]))
    return float(np.sqrt(np.mean(surface.surrogate.predict(around)[1] ** 2))) / slope
