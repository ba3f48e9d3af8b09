"""One limit as its surrogate sees it, and where lines cross it."""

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
REACH = 12.0  # No crossing further out can matter.
_SECANT_STEPS = 5
_ON_SURFACE = 1e-6  # a margin, in scores


@dataclass(frozen=True)
class Surface:
    """Points and directions are in the limit's own scores."""

    results: Results
    surrogate: Surrogate
    _: KW_ONLY
    caution: float = 1.0  # its errors at new results, over those that it foresaw
    noise: float = 0.0  # the deviation of the simulator's own, if it has any

    @property
    def own(self) -> OwnAxes:
        return self.results.own

    @property
    def seen(self) -> int:
        """How many of the study's results it has learnt from."""
        return self.results.count

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.results.cells)

    @cached_property
    def known(self) -> Orthants:
        return Orthants.of(self.results)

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
        """From -1 to 1, how surely the margin rises along each axis. The first results lie wide.

        With few axes every direction can be tried, so those that have no order lean less.
        """
        own = normals(self.surrogate, self.surrogate.points[: 2 * len(self.own.axes) + 10])
        agreed = own.mean(axis=0) / np.sqrt((own**2).mean(axis=0) + 1e-12)
        most = np.clip(1 - 2 / len(agreed), 0.0, _MOST_LEAN)
        return np.where(self.own.ordered, 1.0, np.clip(1.5 * agreed, -most, most))

    def covariance(self, points: Floats, others: Floats) -> Floats:
        return self.surrogate.covariance(self.cells.centres(points), self.cells.centres(others))

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        return self.surrogate.mean(self.cells.centres(points), offset)


def secant(margin: Callable[[Floats], Floats], steps: Floats) -> tuple[Floats, Floats, Floats]:
    """Roots of many rising functions at once, with the values and the slopes there.

    A step that leaves its bracket bisects it instead.
    """
    low, high = np.full(len(steps), -REACH), np.full(len(steps), REACH)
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
