"""The surrogate of one limit: a weighted blend of fits, each a guess at the margin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats

_NUDGE = 0.05  # the step of a finite difference
_AT_ONCE = 2048  # points. A process holds their covariance with every result.


class Fit(Protocol):
    """Points are rows of the limit's own scores. Margins are scaled to a slope of about one."""

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        """How far the margin is above `offset`, which is in the output's own units."""

    def predict(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        """That mean, and the standard deviation of what a call would return."""

    def covariance(self, points: Floats, others: Floats) -> Floats:
        """Of its errors in the mean, which noise does not enter."""


@dataclass(frozen=True)
class Recast:
    """A fit on other axes, which `lift` leads from; in other units; or about another threshold."""

    fit: Fit
    lift: Callable[[Floats], Floats] = np.asarray
    scale: float = 1.0
    offset: float = 0.0

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        return self.scale * self.fit.mean(self.lift(points), offset + self.offset)

    def predict(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        means, deviations = self.fit.predict(self.lift(points), offset + self.offset)
        return self.scale * means, self.scale * deviations

    def covariance(self, points: Floats, others: Floats) -> Floats:
        return self.scale**2 * self.fit.covariance(self.lift(points), self.lift(others))


@dataclass(frozen=True)
class Surrogate:
    fits: Sequence[Fit]
    weights: Floats  # which sum to one
    points: Floats  # that it has learnt from

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        if len(self.fits) == 1:
            return self.fits[0].mean(points, offset)
        return np.asarray(self.weights @ [fit.mean(points, offset) for fit in self.fits])

    def predict(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        return self._moments(*self._each(points, offset))

    def pooled(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The fits' mean; their own deviation; the gap; and the deviation with their disagreement.

        The gap is the normal score of their chance that the mean's sign is right. Each fit's say
        falls with its doubt, so that a lost one cannot inflate p.
        """
        means, deviations = self._each(points)
        if len(self.fits) == 1:
            return means[0], deviations[0], means[0] / deviations[0], deviations[0]
        says = self.weights[:, None] / np.sqrt(deviations)
        mean, blur = ((says * own).sum(axis=0) / says.sum(axis=0) for own in (means, deviations))
        dissent = self.weights @ ndtr(-np.sign(mean) * means / deviations)
        gap = np.copysign(ndtri(dissent.clip(1e-300, 0.499)), mean)
        return mean, blur, gap, self._moments(means, deviations)[1]

    def covariance(self, points: Floats, others: Floats) -> Floats:
        """Each fit's own, and what comes of their disagreement."""
        shared = sum(
            weight * fit.covariance(points, others)
            for weight, fit in zip(self.weights, self.fits, strict=True)
        )
        if len(self.fits) == 1:
            return np.asarray(shared)
        left, right = (np.array([fit.mean(at) for fit in self.fits]) for at in (points, others))
        return np.asarray(shared + ((left - self.weights @ left).T * self.weights) @ right)

    def _moments(self, means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (deviations**2 + (means - mean) ** 2))

    def _each(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        """The means and the deviations, with a row for each fit."""
        parts = np.array_split(points, len(points) // _AT_ONCE + 1)
        found = np.concatenate([[f.predict(part, offset) for f in self.fits] for part in parts], 2)
        return found[:, 0], found[:, 1]


def slopes(fit: Fit, points: Floats) -> tuple[Floats, Floats]:
    """The mean at each point, and its gradient."""
    count, dimension = points.shape
    steps = np.concatenate([np.zeros((1, dimension)), _NUDGE * np.eye(dimension)])
    means = fit.mean((points[:, None] + steps).reshape(-1, dimension)).reshape(count, -1)
    return means[:, 0], (means[:, 1:] - means[:, :1]) / _NUDGE


def normals(fit: Fit, points: Floats) -> Floats:
    """The unit vectors along which the mean rises fastest."""
    gradients = slopes(fit, points)[1]
    return np.asarray(gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300))
