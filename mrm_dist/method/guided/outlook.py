"""All that one fit of the surrogates yields: the limits' surfaces, and their integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.guided.surrogates.surrogate import normals

_OUT_OF_SIGHT = 6.0  # the distance of a limit that its surrogate puts nowhere


@dataclass(frozen=True)
class Bearing:
    """Roughly where a limit lies, in its own scores."""

    point: Floats  # a likely one on it
    normal: Floats  # of the limit there
    probability: float  # of failure


@dataclass(frozen=True)
class Outlook:
    """The system comes first, and then each output if there are several."""

    clouds: Sequence[Cloud]
    forecasts: Sequence[Forecast]

    @classmethod
    def of(cls, system: Target, lines: int, rng: np.random.Generator) -> "Outlook":
        outputs = system.event.outputs if len(system.event.outputs) > 1 else ()
        clouds = [Cloud.of(system, lines, rng)]
        clouds += [Cloud.of(system.of(output), lines // 2, rng) for output in outputs]
        return cls(clouds, [Forecast.of(cloud, rng) for cloud in clouds])

    @property
    def surfaces(self) -> Sequence[Surface]:
        return self.clouds[0].target.surfaces

    @property
    def probability(self) -> float:
        return self.forecasts[0].probability

    @cached_property
    def views(self) -> list[tuple[Surface, Bearing]]:
        return [(surface, self._bearing(surface)) for surface in self.surfaces]

    def _bearing(self, surface: Surface) -> Bearing:
        measure, found = surface.own.measure, surface.design_points
        if not len(found):
            found = np.full((1, measure.dimension), -_OUT_OF_SIGHT / measure.dimension**0.5)
        shares, points = ndtr(-np.linalg.norm(found, axis=1)) + 1e-300, measure.scores(found)
        normal = shares @ normals(surface.surrogate, points) / shares.sum()
        safe = surface.mean(0 * points[:1])[0] > 0
        p = self.probability if len(self.surfaces) == 1 else shares[0] if safe else 1 - shares[0]
        return Bearing(points[0], normal, float(p))
