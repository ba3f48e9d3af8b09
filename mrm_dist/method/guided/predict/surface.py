"""Where the surrogate expects a line to pass from failure to safety.

A line that rises along every axis crosses the surface of a monotone simulator exactly once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.predict.surrogate import Surrogate
from mrm_dist.method.guided.space import Cells, Orthants
from mrm_dist.method.own_axes import OwnAxes

_REACH = 12.0  # No crossing further out can matter.
_SECANT_STEPS = 5
_ON_SURFACE = 1e-6  # a margin, in scores
_BISECTIONS = 18
_WIDEST = 1.2  # spread, in the lengths over which the normal tail falls by a factor e
_BLUR = 0.02  # in scores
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

    own: OwnAxes
    surrogate: Surrogate
    cells: Cells
    tolerance: float

    @cached_property
    def noisy(self) -> bool:
        """Whether declared noise blurs the limit visibly. A line may then cross it many times."""
        points = self.surrogate.points
        return bool((self.mean(points) - self.mean(points, self.tolerance)).mean() > _BLUR)

    def mean(self, points: Floats, level: float = 0.0) -> Floats:
        return self.surrogate.mean(self.cells.centres(points), level)

    def cross(
        self,
        bases: Floats,
        direction: Floats,
        known: Orthants,
        start: float,
        limits: tuple[float, float] = (-_REACH, _REACH),
        level: float = 0.0,
    ) -> Crossings:
        """Where the margin reaches `level`.

        Each answer depends on its own line alone, as an unbiased estimate requires.
        """

        def points(steps: Floats) -> Floats:
            return np.clip(bases + steps[:, None] * direction, *limits)

        def margin(steps: Floats) -> Floats:
            return self.mean(points(steps), level)

        low, high = known.span(bases, direction)
        if self.cells:
            root, miss = _bisect(margin, low, high), np.zeros(len(bases))
            ahead, behind = points(root + _NUDGE), points(root - _NUDGE)
            slope = (self.surrogate.mean(ahead) - self.surrogate.mean(behind)) / (2 * _NUDGE)
        else:
            root, miss = _secant(margin, np.clip(start, low, high))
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


def _secant(margin: Callable[[Floats], Floats], steps: Floats) -> tuple[Floats, Floats]:
    """Roots, and the margins left there. A step that leaves its bracket bisects it instead."""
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
    return steps, values


def _bisect(margin: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    low, high = np.clip(low, -_REACH, _REACH), np.clip(high, -_REACH, _REACH)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        fails = margin(middle) < 0
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    return (low + high) / 2
