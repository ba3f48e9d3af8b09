"""An event as the surrogates see it: the system's failure, or that of one output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np
from scipy.special import ndtr

from mrm_dist.method.arrays import Bools, Floats, Ints
from mrm_dist.method.event import Event
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.numerics import finite
from mrm_dist.method.guided.surrogates.design_points import distinct, jointly
from mrm_dist.method.guided.surrogates.surface import Surface, secant
from mrm_dist.method.measure import Measure

_MOST_MODES = 48
_MODESTY = 1.15  # times a fit's deviations. With less, the integral runs low on real solvers.


@dataclass(frozen=True)
class Reading:
    """An entry for each of some points."""

    chances: Floats  # of the rarer outcome
    limits: Ints  # the one that settles the event there
    gaps: Floats  # from that limit, in deviations; positive on the side of the commoner outcome
    deviations: Floats
    open: Bools  # whether the results leave the outcome undecided


@dataclass(frozen=True)
class Target:
    """Points are in the study's scores."""

    event: Event
    measure: Measure
    surfaces: Sequence[Surface]  # of the event's limits
    turned: bool = False  # The medians have the rarer outcome, as amid many inputs that all add.

    def of(self, output: str) -> "Target":
        own = self.event.outputs[output]
        event = Event([self.event.limits[index] for index in own], [[output]])
        return Target(event, self.measure, [self.surfaces[index] for index in own])

    @cached_property
    def inward(self) -> float:
        """1 if the medians are safe, and -1 if they fail."""
        return 1.0 if self.distance(np.zeros((1, self.measure.dimension)))[0] > 0 else -1.0

    @property
    def side(self) -> float:
        """1 if failure is the rarer outcome, and -1 if safety is."""
        return -self.inward if self.turned else self.inward

    @property
    def noisy(self) -> bool:
        return any(limit.noisy for limit in self.event.limits)

    def distance(self, points: Floats) -> Floats:
        """From the limit, in about scores. It is negative where the event occurs."""
        return self.event.distance([s.mean(s.own.scores(points)) for s in self.surfaces])

    def crossings(self, lines: Lines) -> tuple[Floats, Floats, Floats]:
        """The step at which each meets the limit, with the margin and its slope there."""
        scores, inward = self.measure.scores, self.inward
        return secant(lambda steps: -inward * self.distance(scores(lines.at(steps))), lines.indices)

    def inner_spread(self) -> float:
        """The root mean square of the normals of the results that have the medians' outcome."""
        seen = [(s.surrogate.points, s.mean) for s in self.surfaces]
        inner = [points[self.inward * mean(points) > 0] for points, mean in seen]
        squares = np.concatenate([[1.0], *(points.ravel() ** 2 for points in inner)])
        return float(np.clip(squares.mean() ** 0.5, 0.1, 1.0))

    def centres(self) -> Floats:
        """Rows of independent normals, the likeliest first: a point of each mode.

        Those are the design points of each cut set. Where a surrogate has none, results stand in.
        """
        own = [s.own.lifted(_centres(s), self.measure) for s in self.surfaces]
        outputs = {
            name: distinct(np.concatenate([own[index] for index in indices]))
            for name, indices in self.event.outputs.items()
        }
        joint = [
            jointly(points)
            for names in self.event.cut_sets
            for points in islice(product(*(outputs[name] for name in names)), _MOST_MODES)
        ]
        found = distinct(np.reshape(joint, (-1, self.measure.dimension)))[:_MOST_MODES]
        return found if len(found) else np.zeros((1, self.measure.dimension))

    def read(self, points: Floats, *, decided: bool = True) -> Reading:
        """Unless `decided`, it leaves out what the results decide by the order."""
        chances, gaps, deviations, known = [], [], [], []
        for surface in self.surfaces:
            own = surface.own.scores(points)
            mean, blur, gap, deviation = surface.surrogate.pooled(surface.cells.centres(own))
            known.append(surface.known.outcomes(own) if decided else np.full(len(own), 0.5))
            guessed = ndtr(-self.side * mean / _blurs(blur, surface))
            chances.append(np.where(known[-1] == 0.5, guessed, known[-1] == (self.side > 0)))
            gaps.append(np.where(known[-1] == 0.5, gap, 40 - 80 * known[-1]))
            deviations.append(deviation)
        gap = finite(self.event.distance(gaps), "the predictions")
        limits, columns = np.argmax(np.equal(gaps, gap), axis=0), np.arange(len(gap))
        chance, deviation = (np.array(rows)[limits, columns] for rows in (chances, deviations))
        return Reading(chance, limits, self.side * gap, deviation, self.event.chance(known) == 0.5)


def _blurs(deviations: Floats, surface: Surface) -> Floats:
    """A mean that is fitted to noise is ragged where it is in doubt, and that blurs it already."""
    if noise := surface.noise:
        return np.asarray(noise * np.sqrt(np.maximum(1.5 - (deviations / noise) ** 2 / 2, 0.5)))
    return _MODESTY * min(surface.caution, 1.0) * deviations


def _centres(surface: Surface) -> Floats:
    if len(surface.design_points):
        return surface.design_points
    points = surface.surrogate.points
    return surface.own.measure.normals(points[np.argsort(np.abs(surface.mean(points)))[:3]])
