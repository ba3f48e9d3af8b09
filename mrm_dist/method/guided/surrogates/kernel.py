"""The surrogate's prior: a plane, a curve along each axis, and a smooth and a rough remainder.

The remainders are scale mixtures of the Gaussian and of the Matérn 3/2 kernel. Those need no
exponential, so that their loops vectorise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrm_dist.method.arrays import Floats, compiled

_BUMPS = np.arange(-6.0, 4.1, 2.0)  # Each axis's curve is a parabola plus a bump at each of these.
_BUMP_WIDTH = 3.5
_PARABOLA, _BEND = 0.05, 0.1
_SHARED, _CURVE_TERMS = 4, len(_BUMPS) + 1  # features: of all the axes together, and of each
# Floors of the noise's variance, which keep the covariance positive definite in floating point.
_LEAST_NOISE, _ROUNDING = 1e-9, 1e-13  # absolute, and as a share of the smooth remainder's


class Basis(NamedTuple):
    """Some points, as a kernel sees them."""

    features: Floats  # [point, feature]: of the plane and curves, with standard normal coefficients
    scaled: Floats  # [axis, point]: coordinates in which the remainders' lengths are one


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
        return cls(np.log([*rates, *curves, 0.5, 0.08, noise, 5e-3]), frame, noisy=noisy)

    def prior(self) -> "Kernel":
        return Kernel.default(self.frame, self.noisy)

    def ranges(self) -> list[tuple[float, float]]:
        """Of the parameters. Beside real noise nothing else may grow, or it would pass for that."""
        rises = np.array([4.0] * self.dimension + [8.0] * (self.dimension + 4))
        if self.noisy:
            rises = np.append(np.full(2 * self.dimension + 1, 0.5), [0, 2, -8])
        centres = self.prior().parameters
        return list(zip(centres - 9, centres + rises, strict=True))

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
        smooth, _, near, far = self.variances
        return np.asarray(max(_LEAST_NOISE, _ROUNDING * smooth) + near + far * values**4)

    def basis(self, points: Floats, further: Floats | None = None) -> Basis:
        """`further` features are put after its own."""
        further = np.empty((len(points), 0)) if further is None else further
        points, further, frame = map(np.ascontiguousarray, (points, further, self.frame))
        curves = self.size * self.curves
        return Basis(*_terms(points, further, frame, self.rates, curves, self.size))

    def between(self, left: Basis, right: Basis) -> Floats:
        """The prior covariance, with a row for each point on the left."""
        return np.asarray(left.features @ right.features.T + self.remainder(left, right))

    def remainder(self, left: Basis, right: Basis) -> Floats:
        return _remainder(left.scaled, right.scaled, *self.variances[:2])

    def gradient(self, terms: Basis, values: Floats, sensitivity: Floats) -> Floats:
        """The gradient in the parameters of `sum(sensitivity * (covariance + noise)) / 2`."""
        scaled, first = np.ascontiguousarray(terms.scaled.T), _SHARED + self.dimension
        smooth, rough, noise, far_noise = self.variances
        by_smooth, by_rough, pull = _remainder_slopes(scaled, sensitivity, smooth, rough)
        by_rate = 2 * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
        curves = terms.features[:, first : first + self.dimension * _CURVE_TERMS]
        by_term = (curves * (sensitivity @ curves)).sum(axis=0)
        by_curve = by_term.reshape(self.dimension, _CURVE_TERMS).sum(axis=1)
        own = sensitivity.diagonal()
        by_noise = noise * own.sum(), far_noise * (own @ values**4)
        return np.concatenate([by_rate, by_curve, (by_smooth, by_rough, *by_noise)])


@compiled
def _terms(
    points: Floats, further: Floats, frame: Floats, rates: Floats, curves: Floats, size: float
) -> tuple[Floats, Floats]:
    (count, inputs), dimension = points.shape, len(rates)
    width, slope = _SHARED + dimension * (1 + _CURVE_TERMS), size / np.sqrt(inputs)
    features, scaled = np.zeros((count, width + further.shape[1])), np.empty((dimension, count))
    for row in range(count):
        out = features[row]
        out[0] = 4.0 * size
        for axis in range(dimension):
            if axis < inputs:  # The inputs tend to slope one way, and to bend as they slope.
                along = points[row, axis]
                out[1] += slope * along
                out[2] += _BEND * size * along * along * frame[0, axis]
                out[3] += _BEND * size * along * along * abs(frame[0, axis])
            else:
                along = 0.0
                for column in range(inputs):
                    along += points[row, column] * frame[axis - inputs, column]
            scaled[axis, row], out[_SHARED + axis] = rates[axis] * along, 0.7 * slope * along
            first = _SHARED + dimension + axis * _CURVE_TERMS
            for bump in range(len(_BUMPS)):
                offset = (along - _BUMPS[bump]) * (1 / _BUMP_WIDTH)
                out[first + bump] = curves[axis] / (1 + offset * offset)
            out[first + len(_BUMPS)] = curves[axis] * _PARABOLA * along * along
        for column in range(further.shape[1]):
            out[width + column] = further[row, column]
    return features, scaled


@compiled
def _remainder(left: Floats, right: Floats, smooth: float, rough: float) -> Floats:
    dimension, count = right.shape
    result = np.zeros((left.shape[1], count))
    for row in range(len(result)):
        out = result[row]
        for axis in range(dimension):
            other = left[axis, row]
            for column in range(count):
                out[column] += (right[axis, column] - other) ** 2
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
