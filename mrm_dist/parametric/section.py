"""The ordinary problem that is left once the parameters have values, and what is known of it.

Its axes are the inputs'. Its bounds rest on the physical values that the simulator received; its
surrogates are the study's own, with the parameters held.
"""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np
from scipy.special import ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.surrogates.design_points import design_points, distinct
from mrm_dist.method.guided.surrogates.sample import MOST_ROWS, Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.guided.surrogates.surrogate import Recast, Surrogate, slopes
from mrm_dist.method.measure import GRID, Measure, to_ranks, to_scores
from mrm_dist.method.order import DOWN, NONE, UP, Cell, Order
from mrm_dist.method.region import EXACT_NODES
from mrm_dist.problem.covering import quantiles
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.effects import limits_of
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import Record

_NODES = EXACT_NODES // 8  # A curve keeps a region for each of its values.
_LATTICE = 1 / 16  # in a parameter's scores
_NEAR, _RIVAL = 0.1, 0.5  # in scores: from the limit, and beyond the likeliest design point
_MOST_RIVALS, _ALIGNED = 8, 0.7  # The cosine from which a result is of a mode that was found.
_FURTHEST = 6.0  # in scores: where a result that is further out counts as lying


class Whole:
    """What all the sections of one study share. `results` grows as they arrive."""

    def __init__(self, cube: Cube, tolerance: float, results: Sequence[Record]) -> None:
        self.cube, self.problem, self.results = cube, cube.problem, results
        self.inputs = count = len(cube.problem.inputs)
        event = cube.event(tolerance)
        limits = [replace(x, order=Order(x.order.directions[:count])) for x in event.limits]
        self.event = Event(limits, event.cut_sets)
        self.measure = cube.measure.restricted(np.arange(count), np.ones(count))
        names = {parameter.name for parameter in self.problem.parameters}
        self.moved = [axis for axis, x in enumerate(self.problem.inputs) if names & {*x.given}]
        self._table = lru_cache(maxsize=4096)(self._new_table)
        self._rough_table = lru_cache(maxsize=256)(self._new_rough_table)

    def law(self, axis: int, values: Mapping[str, float]) -> Marginal:
        item = self.problem.inputs[axis]
        return item._given_values(*(values[name] for name in item.given))

    def table(self, axis: int, values: Mapping[str, float], rough: bool) -> Floats:
        """For a moved input, the study's scores where those under these values are `GRID`."""
        given = (values[name] for name in self.problem.inputs[axis].given)
        return (self._rough_table if rough else self._table)(axis, *given)

    def _new_rough_table(self, axis: int, *given: float) -> Floats:
        """Between those on a lattice of values, which a search keeps meeting."""
        coverings, sides = {item.name: item._covering for item in self.problem.parameters}, []
        for name, value in zip(self.problem.inputs[axis].given, given, strict=True):
            place = float(coverings[name].scores(value)) / _LATTICE
            ends = math.floor(place), math.floor(place) + 1
            sides.append([(coverings[name].value(x * _LATTICE), 1 - abs(x - place)) for x in ends])
        corners = (zip(*corner, strict=True) for corner in product(*sides))
        return np.asarray(sum(math.prod(shares) * self._table(axis, *at) for at, shares in corners))

    def _new_table(self, axis: int, *given: float) -> Floats:
        sign, law = self.cube.signs[axis], self.problem.inputs[axis]._given_values(*given)
        return np.asarray(
            sign * self.cube.marginals[axis].frozen.scores(quantiles(law, sign * GRID))
        )


class Section:
    def __init__(
        self,
        whole: Whole,
        values: Mapping[str, float],
        *,
        bounded: bool = True,
        rough: bool = False,
    ) -> None:
        """Unless `bounded`, no region is cut. If `rough`, moved inputs are interpolated."""
        self.values = dict(values)
        self._whole, self._bounded, self._rough = whole, bounded, rough
        self._learnt = 0
        self._lock = threading.Lock()  # A fit reads the evidence from another thread.

    @property
    def evidence(self) -> Evidence:
        """It has every result. Those that say nothing certain of this section prove nothing."""
        with self._lock:
            evidence, whole = self._evidence, self._whole
            records = whole.results[self._learnt :]
            for record, cell in zip(records, self._cells(records), strict=True):
                assumed = record.outcome == "failure" if record.assumed else None
                reach = partial(self.reaches, record.inputs)
                evidence.learn(record.id, cell, record.values or {}, assumed, reach)
            self._learnt += len(records)
        return evidence

    def target(self, surfaces: Sequence[Surface]) -> Target:
        """From the study's own surfaces."""
        evidence = self.evidence
        results = [Results.first(surfaces[0].seen, limit) for limit in evidence.limits]
        return Target(evidence.event, evidence.measure, [*map(self.surface, surfaces, results)])

    def surface(self, whole: Surface, results: Results) -> Surface:
        """Its margins are scaled to a slope of about one in the section's scores."""
        own, surrogate = results.own, whole.surrogate

        def lift(points: Floats) -> Floats:
            scores = np.zeros((len(points), self._whole.inputs))
            scores[:, own.axes] = points * own.signs
            return whole.own.scores(self.lifted(scores))

        points = to_scores(results.positions[-MOST_ROWS:]).clip(-_FURTHEST, _FURTHEST)
        plain = Recast(surrogate, lift)
        near = points[np.argsort(np.abs(plain.mean(points)), kind="stable")[:8]]
        slope = max(float(np.median(np.linalg.norm(slopes(plain, near)[1], axis=1))), 1e-4)
        fits = [Recast(fit, lift, 1 / slope) for fit in surrogate.fits]
        held = Surrogate(fits, surrogate.weights, points)
        noise, faceted = whole.noise / slope, whole.faceted
        return _HeldSurface(results, held, caution=whole.caution, noise=noise, faceted=faceted)

    def lifted(self, scores: Floats) -> Floats:
        """The study's scores, from rows of the section's."""
        found = np.empty((len(scores), len(self._whole.cube.signs)))
        found[:, : self._whole.inputs], found[:, self._whole.inputs :] = scores, self._scores
        for axis, table in self._tables.items():
            found[:, axis] = np.interp(scores[:, axis], GRID, table)
        return found

    def projected(self, ranks: Floats) -> Floats:
        """The section's ranks of the inputs, from rows of the study's."""
        found = ranks[:, : self._whole.inputs].copy()
        for axis, table in self._tables.items():
            found[:, axis] = to_ranks(np.interp(ndtri(found[:, axis]), table, GRID))
        return found

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self._whole.event, self._measure, bounded=self._bounded, nodes=_NODES)

    @property
    def _measure(self) -> Measure:
        whole, problem = self._whole, self._whole.problem
        if not any(problem.names[axis] in pair for axis in whole.moved for pair in problem.pearson):
            return whole.measure
        own, signs = problem._at(self.values), whole.cube.signs[: whole.inputs]
        matrix = correlation_matrix(own.names, own.correlation) * np.outer(signs, signs)
        return replace(whole.measure, correlation=matrix)

    @cached_property
    def reaches(self) -> Callable[[Sequence[float], int, bool], bool]:
        return reach_of(self._whole.problem, self.values)

    @cached_property
    def _scores(self) -> list[float]:
        """Of the parameters that the simulator receives."""
        cube = self._whole.cube
        axes = [*zip(cube.problem.names, cube.marginals, cube.signs, strict=True)]
        return [s * law.frozen.scores(self.values[n]) for n, law, s in axes[self._whole.inputs :]]

    @cached_property
    def _tables(self) -> dict[int, Floats]:
        return {
            axis: self._whole.table(axis, self.values, self._rough) for axis in self._whole.moved
        }

    def _cells(self, records: Sequence[Record]) -> Iterable[Cell]:
        if not records:
            return []
        sides = np.array([(r.low, r.high or r.low) for r in records])[:, :, : self._whole.inputs]
        for axis in self._whole.moved:
            law = self._whole.law(axis, self.values)
            values = np.array([record.inputs[axis] for record in records], float)
            ranks = law.cell(values, bool(self._whole.cube.signs[axis] < 0))[0]
            sides[:, :, axis] = np.clip(ranks, 0.0, 1.0)[:, None]
        return (Cell(low, high) for low, high in sides)


def reach_of(
    problem: Problem, values: Mapping[str, float]
) -> Callable[[Sequence[float], int, bool], bool]:
    """Whether a point's outcome for one limit would be the same at these values."""
    first = len(problem.inputs)
    here = [values[name] for name in problem.names[first:]]
    directions = [limit.order.directions[first:].tolist() for limit in limits_of(problem)]

    def reaches(point: Sequence[float], limit: int, failed: bool) -> bool:
        return all(
            new == old or way in (NONE, UP if (new < old) == failed else DOWN)
            for new, old, way in zip(here, point[first:], directions[limit], strict=True)
        )

    return reaches


@dataclass(frozen=True, kw_only=True)
class _HeldSurface(Surface):
    faceted: bool = False

    @cached_property
    def design_points(self) -> Floats:
        """A search on a rough limit may pass by a mode in which some result plainly lies."""
        measure, points = self.own.measure, self.surrogate.points
        found = design_points(self.surrogate, measure)
        side = np.sign(self.mean(0 * points[:1]))
        beyond = measure.normals(points[side * self.mean(points) < _NEAR])
        reach = np.linalg.norm(found, axis=1).min(initial=np.inf) + _RIVAL
        radii = np.linalg.norm(beyond, axis=1)
        rivals = beyond[np.argsort(radii)[: min((radii < reach).sum(), _MOST_RIVALS)]]
        ways = found / (np.linalg.norm(found, axis=1, keepdims=True) + 1e-9)
        lone = [one for one in rivals if not (ways @ one > _ALIGNED * np.linalg.norm(one)).any()]
        return distinct(np.array([*found, *lone]).reshape(-1, measure.dimension))
