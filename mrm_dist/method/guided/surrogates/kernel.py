"""The surrogate's prior: a plane, a curve along each axis, and a smooth and a rough remainder.

The remainders are scale mixtures of the Gaussian and of the Matérn 3/2 kernel. Those need no
exponential, so that their loops vectorise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Floats, compiled

_BUMPS = np.arange(-6.0, 4.1, 2.0)  # Each axis's curve is a parabola plus a bump at each of these.
_BUMP_WIDTH = 3.5
_PARABOLA, _BEND = 0.05, 0.1
CURVE_TERMS = len(_BUMPS) + 1
_LEAST_NOISE = 1e-9  # keeps the covariance matrix positive definite in floating point


@dataclass(frozen=True)
class Kernel:
    """Its parameters are logarithms, and suit a margin whose slope is about one."""

    parameters: Floats
    frame: Floats  # rows: directions along which the margin varies most, used as further axes
    size: float = 1.0  # of all but the noise: less than one for what a formula leaves
    noisy: bool = False  # whether the simulator has random numbers of its own

    @classmethod
    def default(cls, frame: Floats, noisy: bool = False) -> "Kernel":
        extra, dimension = frame.shape
        # An input tends to bend the margin as much as it slopes it.
        slopes = np.append(np.sqrt((dimension * frame[0] ** 2 + 0.1) / 1.1), np.ones(extra))
        rates, curves = 0.15 / dimension**0.25 * slopes ** (1 / 3), 0.5 / dimension**0.5 * slopes
        noise = 0.3 if noisy else 1e-4
        return cls(np.log([*rates, *curves, 0.5, 0.04, noise, 5e-3]), frame, noisy=noisy)

    def prior(self) -> "Kernel":
        return Kernel.default(self.frame, self.noisy)

    def ranges(self) -> list[tuple[float, float]]:
        """Of the parameters. Beside real noise nothing else may grow, or it would pass for that."""
        rises = np.array([4.0] * self.dimension + [8.0] * (self.dimension + 4))
        if self.noisy:
            rises = np.append(np.full(2 * self.dimension + 1, 0.5), [0, 2, -8])
        centres = self.prior().parameters
        return list(zip(centres - 9, centres + rises, strict=True))

    def additive(self) -> "Kernel":
        """For a margin that is mostly a sum of curves, one along each input."""
        kernel, frame = self.prior(), self.frame
        kernel.parameters[kernel.dimension : kernel.dimension + frame.shape[1]] += 2.5
        kernel.parameters[-4:-2] -= 2
        return kernel

    @property
    def dimension(self) -> int:
        """The number of axes, with the frame's."""
        return sum(self.frame.shape)

    @cached_property
    def rates(self) -> Floats:
        """The inverse of the remainders' length along each axis."""
        return np.exp(self.parameters[: self.dimension])

    @cached_property
    def curves(self) -> Floats:
        """The size of each axis's curve."""
        return np.exp(self.parameters[self.dimension : -4])

    @cached_property
    def variances(self) -> Floats:
        """Of the smooth remainder, the rough one, the noise, and the noise far from zero."""
        return np.exp(2 * self.parameters[-4:]) * [self.size**2, self.size**2, 1, 1]

    def noise(self, values: Floats) -> Floats:
        """Only the margin's zero matters, so values far from it need not be matched closely."""
        return np.asarray(_LEAST_NOISE + self.variances[2] + self.variances[3] * values**4)

    def features(self, points: Floats) -> Floats:
        """The plane and the curves, as functions whose coefficients are standard normal."""
        # Inputs tend to bend the margin alike, each as much as it slopes.
        bends = points**2 @ np.transpose([self.frame[0], np.abs(self.frame[0])])
        own = _features(self._lift(points), self.curves, points.shape[1], self.size)
        return np.hstack([_BEND * self.size * bends, own])

    def scaled(self, points: Floats) -> Floats:
        """Coordinates in which the remainders' lengths are one."""
        return np.asarray(self._lift(points) * self.rates)

    def terms(self, points: Floats, scaled: Floats) -> tuple[Floats, Floats]:
        """The features, and the remainders' covariance with a row for each of `scaled`."""
        lifted, (smooth, rough, _, _) = self._lift(points), self.variances
        columns = np.multiply(lifted.T, self.rates[:, None], order="C")
        return self.features(points), _remainder(columns, scaled, smooth, rough)

    def covariance(self, points: Floats) -> Floats:
        features, remainder = self.terms(points, self.scaled(points))
        return features @ features.T + remainder

    def gradient(self, points: Floats, values: Floats, sensitivity: Floats) -> Floats:
        """The gradient in the parameters of `sum(sensitivity * (covariance + noise)) / 2`."""
        scaled = self.scaled(points)
        smooth, rough, noise, far_noise = self.variances
        by_smooth, by_rough, pull = _remainder_slopes(scaled, sensitivity, smooth, rough)
        by_rate = 2 * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
        curves = self.features(points)[:, self.dimension + 4 :]
        by_term = (curves * (sensitivity @ curves)).sum(axis=0)
        by_curve = by_term.reshape(self.dimension, CURVE_TERMS).sum(axis=1)
        own = np.diag(sensitivity)
        by_noise = noise * own.sum(), far_noise * (own @ values**4)
        return np.array([*by_rate, *by_curve, by_smooth, by_rough, *by_noise])

    def _lift(self, points: Floats) -> Floats:
        return np.concatenate([points, points @ self.frame.T], axis=1)


@compiled
def _features(points: Floats, curves: Floats, inputs: int, size: float) -> Floats:
    count, dimension = points.shape
    features = np.empty((count, 2 + dimension * (1 + CURVE_TERMS)))
    slope, curves = size / np.sqrt(inputs), size * curves
    for row in range(count):
        total = 0.0
        for axis in range(dimension):
            along = points[row, axis]
            total += along if axis < inputs else 0.0
            features[row, 2 + axis] = 0.7 * slope * along
            first = 2 + dimension + axis * CURVE_TERMS
            for bump in range(len(_BUMPS)):
                offset = (along - _BUMPS[bump]) * (1 / _BUMP_WIDTH)
                features[row, first + bump] = curves[axis] / (1 + offset * offset)
            features[row, first + len(_BUMPS)] = curves[axis] * _PARABOLA * along * along
        features[row, 0] = 4.0 * size
        features[row, 1] = slope * total  # The slopes tend to share a sign.
    return features


@compiled
def _remainder(columns: Floats, others: Floats, smooth: float, rough: float) -> Floats:
    dimension, count = columns.shape
    result = np.zeros((len(others), count))
    for row in range(len(others)):
        out = result[row]
        for axis in range(dimension):
            other = others[row, axis]
            for column in range(count):
                out[column] += (columns[axis, column] - other) ** 2
        for column in range(count):
            square = out[column]
            distance = np.sqrt(square)
            wide, sharp = (1 + square) ** 2, (1 + distance) ** 3
            out[column] = (smooth * sharp + rough * (1 + 3 * distance) * wide) / (wide * sharp)
    return result


@compiled
def _remainder_slopes(
    scaled: Floats, sensitivity: Floats, smooth: float, rough: float
) -> tuple[float, float, Floats]:
    """Sums of `sensitivity` times each remainder, and its product with d(both)/d(distance²)."""
    by_smooth = by_rough = 0.0
    pull = np.zeros(sensitivity.shape)
    for row in range(len(scaled)):
        for other in range(row + 1):
            square = 0.0
            for axis in range(scaled.shape[1]):
                square += (scaled[row, axis] - scaled[other, axis]) ** 2
            distance = np.sqrt(square)
            wide, sharp = 1 / (1 + square), 1 / (1 + distance)
            weight = sensitivity[row, other]
            copies = 1 if other == row else 2
            by_smooth += copies * weight * smooth * wide**2
            by_rough += copies * weight * rough * (1 + 3 * distance) * sharp**3
            slope = -2 * smooth * wide**3 - 3 * rough * sharp**4
            pull[row, other] = pull[other, row] = weight * slope
    return by_smooth, by_rough, pull
