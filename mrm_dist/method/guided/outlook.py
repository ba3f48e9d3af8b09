"""All that one fit of the surrogates yields: the limits' surfaces, and where to draw."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from mrm_dist.method.event import Event
from mrm_dist.method.guided.choose.probes import Bearing
from mrm_dist.method.guided.estimate.cloud import Cloud, aim_cloud
from mrm_dist.method.guided.estimate.design_points import design_points
from mrm_dist.method.guided.estimate.lines import Lines, aim
from mrm_dist.method.guided.predict.committee import Facets
from mrm_dist.method.guided.predict.recipe import Recipe
from mrm_dist.method.guided.predict.sample import Results
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.guided.predict.surrogate import normals
from mrm_dist.method.guided.space import Cells
from mrm_dist.method.measure import Measure

_OUT_OF_SIGHT = 6.0  # the distance of a limit that its surrogate puts nowhere
_MINOR = 0.003  # the share of the likeliest mode's probability below which another is left to draws
_ALIGNED = 0.85  # the cosine above which two modes can share their lines


@dataclass(frozen=True)
class Recipes:
    """What is stored of a fit. With the results, it gives the same outlook again."""

    fitted: int = 0  # of the study's results
    limits: Sequence[Recipe] = ()  # none if the fit failed

    @classmethod
    def from_memo(cls, memo: Mapping[str, Any]) -> "Recipes":
        if "limits" not in memo:
            return cls()
        return cls(memo["fitted"], [Recipe.from_memo(recipe) for recipe in memo["limits"]])

    def to_memo(self) -> dict[str, Any]:
        return {"fitted": self.fitted, "limits": [recipe.to_memo() for recipe in self.limits]}

    def revised(self, count: int, results: Sequence[Results], seed: int) -> "Recipes":
        rng = np.random.default_rng([seed, count, 3])
        pairs = zip(self.limits or [Recipe()] * len(results), results, strict=True)
        return Recipes(count, [recipe.revised(own, rng) for recipe, own in pairs])

    def surfaces(self, results: Sequence[Results]) -> list[Surface]:
        pairs = zip(self.limits, results, strict=True)
        return [
            Surface(given.own, recipe.surrogate(given), Cells(given.cells), given.tolerance)
            for recipe, given in pairs
        ]


@dataclass(frozen=True)
class Outlook:
    surfaces: Sequence[Surface]
    sampler: Lines | Cloud

    @classmethod
    def of(
        cls, event: Event, measure: Measure, recipes: Recipes, results: Sequence[Results], seed: int
    ) -> "Outlook":
        surfaces, rng = recipes.surfaces(results), np.random.default_rng([seed, recipes.fitted, 1])
        if len(surfaces) == 1 and _suits_lines(surfaces[0]):
            return cls(surfaces, aim(surfaces[0], results[0].orthants, rng))
        return cls(surfaces, aim_cloud(event, measure, surfaces, rng))

    @cached_property
    def probability(self) -> float:
        """Of failure, by the surrogates alone."""
        sampler = self.sampler
        p = sampler.probability if isinstance(sampler, Lines) else sampler.probabilities[0]
        return float(np.clip(p, 1e-30, 1 - 1e-15))

    @cached_property
    def faceted(self) -> list[int]:
        """The limits whose surrogates hold several modes."""
        return [index for index, surface in enumerate(self.surfaces) if _is_faceted(surface)]

    @cached_property
    def views(self) -> list[tuple[Surface, Bearing]]:
        return [(surface, self._bearing(surface)) for surface in self.surfaces]

    def _bearing(self, surface: Surface) -> Bearing:
        measure = surface.own.measure
        if isinstance(lines := self.sampler, Lines):
            point = measure.scores(lines.start * lines.direction)
            normal = (
                lines.direction
                if measure.independent
                else normals(surface.surrogate, point[None])[0]
            )
            return Bearing(point, normal, lines.probability)
        found = design_points(surface.surrogate, measure)
        if not len(found):
            found = np.full((1, measure.dimension), -_OUT_OF_SIGHT / measure.dimension**0.5)
        shares, points = ndtr(-np.linalg.norm(found, axis=1)) + 1e-300, measure.scores(found)
        normal = shares @ normals(surface.surrogate, points) / shares.sum()
        safe = surface.mean(0 * points[:1])[0] > 0
        p = self.probability if len(self.surfaces) == 1 else shares[0] if safe else 1 - shares[0]
        return Bearing(points[0], normal, float(p))


def _is_faceted(surface: Surface) -> bool:
    return any(isinstance(fit, Facets) and fit.several for fit in surface.surrogate.fits)


def _suits_lines(surface: Surface) -> bool:
    """They integrate far more exactly than a cloud, but only one mode of a monotone limit."""
    own = surface.own
    if not (own.whole and own.ordered.all()) or len(own.axes) == 1 or surface.noisy:
        return False
    if not _is_faceted(surface):
        return True
    points = design_points(surface.surrogate, own.measure)
    radii = np.linalg.norm(points, axis=1)
    matter = ndtr(-radii) > _MINOR * ndtr(-radii[0])
    return bool((points[matter] @ points[0] > _ALIGNED * radii[matter] * radii[0]).all())


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def arithmetic() -> Iterator[None]:
    """One BLAS thread: more are slower on matrices this small, and change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
