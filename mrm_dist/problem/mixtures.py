"""Weighted sums of distributions: mixtures, and kernel densities.

Each tail is a sum of small positive terms, so it keeps its digits however far out it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri

from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.problem.laws import Derived, Function, Law
from mrm_dist.problem.marginal import Marginal

_FARTHEST = 39.0  # bandwidths, beyond which no float holds a kernel's tail
_NARROW = 1e-4  # bandwidths, over which the difference of two tails would lose digits
_MOST_TERMS = 1 << 20  # in memory at once


class Mixture(Derived):
    def __init__(self, parts: Sequence[Marginal], weights: Sequence[float]) -> None:
        self.sources, self._given = parts, list(zip(parts, weights, strict=True))
        total = math.fsum(weights)
        self._parts = [(part, weight / total) for part, weight in self._given if weight > 0]

    def table(self) -> dict[str, Any]:
        parts = [{"weight": weight, **part.table()} for part, weight in self._given]
        return {"distribution": "mixture", "parts": parts}

    def support(self) -> tuple[float, float]:
        return min(part.low for part, _ in self._parts), max(part.high for part, _ in self._parts)

    def holds(self, values: Any) -> Any:
        return np.any([part.holds(values) for part, _ in self._parts], axis=0)

    def logpdf(self, values: Any) -> Any:
        terms = [math.log(weight) + part.log_density(values) for part, weight in self._parts]
        return np.logaddexp.reduce(terms)

    def moments(self) -> tuple[float, float]:
        means, stds = np.transpose([part.moments() for part, _ in self._parts])
        weights = [weight for _, weight in self._parts]
        with np.errstate(invalid="ignore"):
            mean = float(means @ weights)
            return mean, float(np.sqrt((stds**2 + (means - mean) ** 2) @ weights))

    def law(self, low: float, high: float) -> Law:
        """A truncated mixture is a mixture of truncated parts."""
        cut = [(part.within(low, high), weight / part.mass) for part, weight in self._parts]
        parts = [(part, weight * part.mass) for part, weight in cut if part is not None]
        if not parts:
            raise InputError("leaves no probability")
        mass = math.fsum(weight for _, weight in parts)

        def tail(values: Any, above: bool) -> Any:
            return sum(weight * part.tail(values, above) for part, weight in parts) / mass

        def bracket(share: float, above: bool) -> list[float]:
            """No part alone may hold more than the share, which narrows it in a far tail."""
            ends = [part.quantile(share, above) for part, _ in parts]
            caps = [p.quantile(share * mass / w, above) for p, w in parts if share * mass < w / 2]
            outer, inner = (max, min) if above else (min, max)
            return [outer(ends), outer([inner(ends), *caps])]

        return _inverted(tail, bracket, mass)


class KernelDensity(Derived):
    """Normal kernels, each with the standard deviation `bandwidth`."""

    def __init__(self, values: Floats, weights: Floats, bandwidth: float) -> None:
        self._centres, places = np.unique(values, return_inverse=True)
        self._weights = np.bincount(places, weights) / math.fsum(weights)
        self._bandwidth = bandwidth
        self._given = {"values": np.sort(values).tolist(), "bandwidth": bandwidth}
        if np.ptp(weights):
            self._given |= {"values": values.tolist(), "weights": weights.tolist()}

    def table(self) -> dict[str, Any]:
        return {"distribution": "kde", **self._given}

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def logpdf(self, values: Any) -> Any:
        def summed(column: Floats) -> Any:
            return logsumexp(-(self._scores(column) ** 2) / 2, axis=1, b=self._weights)

        return self._each(summed, values) - math.log(self._bandwidth * math.sqrt(2 * math.pi))

    def moments(self) -> tuple[float, float]:
        mean = float(self._weights @ self._centres)
        return mean, math.sqrt(self._weights @ (self._centres - mean) ** 2 + self._bandwidth**2)

    def law(self, low: float, high: float) -> Law:
        def beyond(values: Any, above: bool) -> Any:
            return self._each(partial(self._between, high if above else low, above), values)

        if not (mass := float(beyond(high, False))) > 1e-290:
            raise InputError("leaves no probability")
        reach = _FARTHEST * self._bandwidth
        ends = [max(low, self._centres[0] - reach), min(high, self._centres[-1] + reach)]
        return _inverted(lambda x, above: beyond(x, above) / mass, lambda *_: ends, mass)

    def _between(self, edge: float, above: bool, column: Floats) -> Any:
        """The probability from an edge of the support to each value."""
        sign = -1 if above else 1
        scores = sign * self._scores(column)
        if math.isinf(edge):
            return ndtr(scores) @ self._weights
        start, width = sign * self._scores(edge), sign * (column - edge) / self._bandwidth
        turn = np.where(start > 0, -1, 1)  # to the smaller tail
        masses = turn * (ndtr(turn * scores) - ndtr(turn * start))
        if (narrow := width[:, 0] < _NARROW).any():
            width = width[narrow]
            middle = start + width / 2
            density = np.exp(-(middle**2) / 2) / math.sqrt(2 * math.pi)
            masses[narrow] = width * density * (1 + (middle**2 - 1) * width**2 / 24)
        return masses @ self._weights

    def _scores(self, values: Any) -> Any:
        return (values - self._centres) / self._bandwidth

    def _each(self, summed: Function, values: Any) -> Any:
        """`summed` takes a column of values, and gives a number for each."""
        column = np.asarray(values, float).reshape(-1, 1)
        rows = max(_MOST_TERMS // len(self._centres), 1)
        found = [summed(column[start : start + rows]) for start in range(0, len(column), rows)]
        return np.concatenate([[], *found]).reshape(np.shape(values))[()]


def _inverted(
    tail: Callable[[Any, bool], Any], bracket: Callable[[float, bool], list[float]], mass: float
) -> Law:
    """A quantile lies between the least and the greatest of its `bracket`."""

    def quantile(share: float, above: bool) -> float:
        def excess(value: float) -> float:  # Normal scores are nearly linear in the value.
            return float(np.clip(ndtri(min(tail(value, above), 1.0)), -40, 40) - ndtri(share))

        ends = np.clip(bracket(share, above), -1e300, 1e300)
        low, high = float(ends.min()), float(ends.max())
        if (first := excess(low)) * (last := excess(high)) >= 0:
            return low if abs(first) < abs(last) else high
        return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-15, maxiter=2000, disp=False))

    return Law.of(tail, quantile, mass)
