"""Where the surrogate expects a line to pass from failure to safety.

A line that rises along every axis crosses the surface of a monotone simulator exactly once.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.space import Cells, Orthants
from mrm_dist.method.guided.surrogates.committee import Facets
from mrm_dist.method.guided.surrogates.design_points import design_points
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surrogate import Surrogate, normals
from mrm_dist.method.own_axes import OwnAxes

_MOSTLY = 0.8  # of the weight
_MOST_LEAN = 0.85  # of an axis with no order, along which a mode may yet lie the other way
_REACH = 12.0  # No crossing further out can matter.
_SECANT_STEPS = 5
_ON_SURFACE = 1e-6  # a margin, in scores
_BISECTIONS = 18
_WIDEST = 1.2  # spread, in the lengths over which the normal tail falls by a factor e
_NUDGE = 0.05  # the step of a finite difference


@dataclass(frozen=True)
class Crossings:
    """Positions t along lines `base + t * direction`, with an entry for each line."""

    low: Floats  # known to fail up to here
    high: Floats  # known to be safe from here
    middle: Floats  # the expected crossing, between those
    spread: Floats  # its standard deviation


@dataclass(frozen=True)
class Surface:
    """A limit as its surrogate sees it. Points and directions are in the limit's own scores."""

    results: Results
    surrogate: Surrogate
    _: KW_ONLY
    caution: float = 1.0  # its errors at new results, over those that it foresaw
    noise: float = 0.0  # the deviation of the simulator's own, if it has any

    @property
    def own(self) -> OwnAxes:
        return self.results.own

    @property
    def tolerance(self) -> float:
        return self.results.tolerance

    @property
    def seen(self) -> int:
        """How many of the study's results it has learnt from."""
        return self.results.count

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.results.cells)

    @cached_property
    def known(self) -> Orthants:
        return self.results.orthants

    @cached_property
    def faceted(self) -> bool:
        """Whether it holds several modes."""
        several = [isinstance(fit, Facets) and fit.several for fit in self.surrogate.fits]
        return bool(self.surrogate.weights @ several > _MOSTLY)

    @cached_property
    def design_points(self) -> Floats:
        return design_points(self.surrogate, self.own.measure)

    @cached_property
    def leans(self) -> Floats:
        """From -1 to 1, how surely the margin rises along each axis. The first results lie wide."""
        own = normals(self.surrogate, self.surrogate.points[: 2 * len(self.own.axes) + 10])
        agreed = own.mean(axis=0) / np.sqrt((own**2).mean(axis=0) + 1e-12)
        return np.where(self.own.ordered, 1.0, np.clip(1.5 * agreed, -_MOST_LEAN, _MOST_LEAN))

    def covariance(self, points: Floats, others: Floats) -> Floats:
        return self.surrogate.covariance(self.cells.centres(points), self.cells.centres(others))

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        return self.surrogate.mean(self.cells.centres(points), offset)

    def cross(
        self,
        bases: Floats,
        direction: Floats,
        known: Orthants,
        start: float,
        limits: tuple[float, float] = (-_REACH, _REACH),
        offset: float = 0.0,
    ) -> Crossings:
        """Where the margin reaches `offset`.

        Each answer depends on its own line alone, as an unbiased estimate requires.
        """

        def points(steps: Floats) -> Floats:
            return np.clip(bases + steps[:, None] * direction, *limits)

        def margin(steps: Floats) -> Floats:
            return self.mean(points(steps), offset)

        low, high = known.span(bases, direction)
        if self.cells:
            root, miss = _bisect(margin, low, high), np.zeros(len(bases))
            ahead, behind = points(root + _NUDGE), points(root - _NUDGE)
            slope = (self.surrogate.mean(ahead) - self.surrogate.mean(behind)) / (2 * _NUDGE)
        else:
            root, miss, _ = secant(margin, np.clip(start, low, high))
            slope = (margin(root + _NUDGE) - miss) / _NUDGE
        middle = np.clip(root, low, high)
        deviation = self.surrogate.predict(self.cells.centres(points(middle)))[1]
        spread = np.hypot(deviation, miss) / np.maximum(slope, 0.02)
        return Crossings(
            low,
            high,
            middle,
            np.minimum(np.hypot(spread, root - middle), _WIDEST / max(abs(start), 1.0)),
        )


def secant(margin: Callable[[Floats], Floats], steps: Floats) -> tuple[Floats, Floats, Floats]:
    """Roots of many rising functions at once, with the values and the slopes there.

    A step that leaves its bracket bisects it instead.
    """
    low, high = np.full(len(steps), -_REACH), np.full(len(steps), _REACH)
    steps = np.clip(steps, low, high)
    values, slopes = margin(steps), np.ones(len(steps))
    for _ in range(_SECANT_STEPS):
        if (found := np.abs(values) < _ON_SURFACE).all():
            break
        low, high = np.where(values < 0, steps, low), np.where(values < 0, high, steps)
        target = steps - np.clip(values / slopes, -3.0, 3.0)
        target = np.where((low <= target) & (target <= high), target, (low + high) / 2)
        target = np.where(found, steps, target)
        moved, reached = target - steps, margin(target)
        clear = np.abs(moved) > 1e-7
        slopes = np.where(clear, np.maximum((reached - values) / moved, 0.02), slopes)
        steps, values = target, reached
    return steps, values, slopes


def _bisect(margin: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    low, high = np.clip(low, -_REACH, _REACH), np.clip(high, -_REACH, _REACH)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        fails = margin(middle) < 0
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    return (low + high) / 2
