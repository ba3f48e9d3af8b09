"""The surrogates' own value of p, and how far to trust it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.cloud import Cloud, evenly
from mrm_dist.method.guided.estimate.lines import BLOCKS

_WITNESSES = 384
# Measured: a fit's errors are larger than its covariance says, and so is that of the mass that
# its doubt adds.
_CAUTION, _OF_THE_BLUR = 1.3, 0.8
_OF_THE_NOISE = 0.15  # The same for the mass that a simulator's own noise adds.
# Where the fits are in doubt, the mean of p rests on outcomes that are large and unlikely. So of
# what their doubt adds to its logarithm, little more than this counts.
_BELIEVED = 0.3


@dataclass(frozen=True)
class Forecast:
    probability: float  # of failure
    doubt: float  # the standard deviation of its log odds
    noise: float = 0.0  # the part of that which comes from integrating
    unmet: float = 0.0  # the share by which it may be low, for modes that no call has met

    @property
    def variance(self) -> float:
        return (self.doubt * self.probability * (1 - self.probability)) ** 2

    @property
    def reach(self) -> float:
        """Half the 95% interval of its log odds. The noise is known only from a few blocks."""
        share = self.noise / max(self.doubt, self.noise, 1e-300)
        freedom = (BLOCKS - 1) / max(share**4, 1e-9)  # by Welch and Satterthwaite
        return float(stdtrit(freedom, 0.975) * self.doubt)

    @classmethod
    def of(
        cls, cloud: Cloud, rng: np.random.Generator, ratios: Floats | float = 1, most: float = 2
    ) -> Self:
        """`ratios` are those of another density to the study's, at the cloud's points.

        At `most` so much is taken off the logarithm of p, for what the fits' doubt has added.
        """
        masses, reading = cloud.masses * ratios, cloud.reading
        rarer = float(np.clip(masses.sum(), 1e-30, 1 - 1e-6))
        noise = _noise(cloud, masses) / rarer
        sharp = float(np.sum(cloud.weights * ratios * (reading.gaps < 0)))
        noisy = cloud.target.noisy  # Without noise, a p that is all doubt could be anything.
        added = -float(np.log(max(sharp / rarer, 10.0**-most if noisy else 1e-30)))
        shift = _CAUTION * _shift(cloud, cloud.fluxes * ratios, rng) / rarer
        blur = added * (_OF_THE_NOISE if noisy else _OF_THE_BLUR)
        doubt = np.hypot(np.log1p(np.hypot(shift, blur)), noise)
        if not noisy and added > 0:
            rarer /= np.exp(min(added**2 / (added + _BELIEVED), most))
        p = rarer if cloud.target.side > 0 else 1 - max(rarer, 1e-15)
        return cls(float(p), float(doubt / (1 - rarer)), float(noise / (1 - rarer)))


def _noise(cloud: Cloud, masses: Floats) -> float:
    """The deviation of their sum. Blocks are compared sheaf by sheaf, as four alone say little."""
    sums = np.bincount(cloud.owners * BLOCKS + cloud.blocks, masses, len(cloud.sheaves) * BLOCKS)
    return float(np.sqrt(BLOCKS * sums.reshape(-1, BLOCKS).var(axis=1, ddof=1).sum()))


def _shift(cloud: Cloud, fluxes: Floats, rng: np.random.Generator) -> float:
    """The deviation of p that comes of the fits' errors along the limit, to first order."""
    rows, repeats = np.unique(evenly(fluxes, _WITNESSES, rng), return_counts=True)
    pulls, variance = repeats / cloud.reading.deviations[rows], 0.0
    for index, surface in enumerate(cloud.target.surfaces):
        if (own := cloud.reading.limits[rows] == index).any():
            points = surface.own.scores(cloud.scores[rows[own]])
            shared = surface.covariance(points, points)
            variance += surface.caution**2 * pulls[own] @ shared @ pulls[own]
    return float(fluxes.sum() * np.sqrt(max(variance, 0.0)) / _WITNESSES)
