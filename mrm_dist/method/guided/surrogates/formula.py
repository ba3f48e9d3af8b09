"""A margin as engineers write it: sums of inputs, times products of their powers.

    margin = a · v + (c₁ · v) exp(b₁ · l) + (c₂ · v) exp(b₂ · l)

Here v holds 1 and the inputs' physical values, and l their logarithms. A load over a stiffness, or
a resistance less a load, is exactly that with most coefficients zero. So the fit is sparse Bayesian
learning (Tipping, 2001) by Gauss-Newton steps. A process then learns what the formula leaves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.guided.surrogates.features import Features

# The most variance that a coefficient may have, for a margin whose slope is about one.
_CONSTANT, _SLOPE, _POWER = 400.0, 4.0, 0.3
_PRUNED = 1e-9  # A coefficient with less variance is zero for good.
_EXACT = 1e-4  # a misfit, in scores
_COOLING = 0.6  # of the misfit's variance in a step, at most: a quicker fall prunes the wrong ones
_STEPS = 30
_SIZE = 6.0  # of a product at first: that of an output whose coefficient of variation is 1 / this
_MOST_INPUTS = 25  # for products; more leave too many coefficients for the results to find
_SPARE = 6  # results beyond the coefficients in use, without which any formula would fit


@dataclass(frozen=True)
class Formula:
    """Coefficients are a, then c and b of each product."""

    coefficients: Floats
    variances: Floats  # of their priors
    misfit: float = 0.1  # in scores
    used: float = 0.0  # the number of coefficients that the results determine
    evidence: float = -np.inf

    def at(self, features: Features, scores: Floats) -> tuple[Floats, Floats]:
        """Its value at each point, and its change for a deviation of each coefficient in use."""
        used, deviations = self._in_use
        values, slopes = _evaluate(self.coefficients, used, *features.plain_and_logarithmic(scores))
        return values, slopes * deviations

    @cached_property
    def _in_use(self) -> tuple[Ints, Floats]:
        used = np.flatnonzero(self.variances)
        return used, np.sqrt(self.variances[used])


def best_formula(
    features: Features, points: Floats, margins: Floats, last: Formula | None
) -> Formula | None:
    """None if the results are too few to put one to the test."""
    fitter, best = _Fitter(features, points, margins), None
    for formula in fitter.candidates(last):
        tested = formula.used + _SPARE <= len(margins)
        if tested and (best is None or formula.evidence > best.evidence):
            best = formula
        if best and best.misfit <= _EXACT:
            break
    return best


class _Fitter:
    def __init__(self, features: Features, points: Floats, margins: Floats) -> None:
        self._inputs = features.plain_and_logarithmic(points)
        self._loads = features.loads
        self._margins = margins
        self._closeness = 1 / (1 + (margins / 2) ** 2)  # Only the margin's zero matters.
        self._dimension = points.shape[1]

    def candidates(self, last: Formula | None) -> Iterator[Formula]:
        """From the simplest on: each later one starts from a guess at what the others lack."""
        dimension, nothing = self._dimension, np.zeros(self._dimension)
        yield self._fitted(self._start(np.zeros(dimension + 1)), _STEPS // 3)
        if dimension > _MOST_INPUTS:
            return
        if last is not None and len(last.coefficients) > dimension + 1:
            yield self._fitted(self._near(last.coefficients, last.misfit), _STEPS)
        design = np.column_stack([np.ones(len(self._margins)), self._inputs[1]])
        weighted = design * self._closeness[:, None], self._margins * self._closeness
        constant, *rises = np.linalg.lstsq(*weighted, 1e-3)[0]

        def product(size: float, share: Bools | bool = True) -> Floats:
            return np.concatenate([[size], nothing, share * np.array(rises) / size])

        singles = [
            self._fitted(self._start(np.r_[constant - size, nothing, product(size)]), _STEPS)
            for size in (-_SIZE, _SIZE)
        ]
        yield from singles
        single = max(singles, key=lambda formula: formula.evidence)
        rng = np.random.default_rng(len(self._margins))
        for _ in range(2):
            yield self._fitted(self._split(single, rng), 2 * _STEPS)
        if 0 < self._loads.sum() < dimension:
            resistance, load = product(_SIZE / 2, ~self._loads), product(-_SIZE / 2, self._loads)
            yield self._fitted(self._start(np.r_[constant, nothing, resistance, load]), 2 * _STEPS)

    def _limits(self, count: int) -> Floats:
        sums = [_CONSTANT, *[_SLOPE] * self._dimension]
        return np.array((sums + 2 * (sums + [_POWER] * self._dimension))[:count])

    def _start(self, coefficients: Floats) -> Formula:
        return Formula(coefficients, self._limits(len(coefficients)) / 20)

    def _near(self, coefficients: Floats, misfit: float) -> Formula:
        """With room for every coefficient to come back."""
        variances = np.minimum(4 * coefficients**2 + 1e-4, self._limits(len(coefficients)))
        return Formula(coefficients, variances, max(misfit, 0.01))

    def _split(self, single: Formula, rng: np.random.Generator) -> Formula:
        """Its product as two halves, whose powers differ at random."""
        size = self._dimension + 1
        plane, sums, powers = np.split(single.coefficients, [size, 2 * size])
        gaps = 0.7 * powers * rng.standard_normal(len(powers))
        halves = np.r_[plane, sums / 2, powers + gaps, sums / 2, powers - gaps]
        return self._near(halves, single.misfit)

    def _fitted(self, start: Formula, steps: int) -> Formula:
        """Each step moves the coefficients, and then their variances and the misfit's."""
        coefficients, variances = start.coefficients.copy(), start.variances.copy()
        limits, noise, count = self._limits(len(variances)), start.misfit**2, len(self._margins)
        for _ in range(steps):
            used = np.flatnonzero(variances)
            scales = np.sqrt(variances[used])
            values, slopes = _evaluate(coefficients, used, *self._inputs)
            design = slopes * np.outer(self._closeness / noise**0.5, scales)
            root, failed = dpotrf(design.T @ design + np.eye(len(used)), lower=1)
            if failed or not len(used):
                return start
            inverse = dtrtri(root, lower=1)[0]
            misses = (self._margins - values) * self._closeness / noise**0.5
            sizes = coefficients[used] / scales
            step = inverse.T @ (inverse @ (design.T @ misses - sizes))
            cost = misses @ misses + sizes @ sizes
            for share in (1.0, 0.4, 0.1, 0.02):
                tried, new_sizes = coefficients.copy(), sizes + share * step
                tried[used] = new_sizes * scales
                values = _evaluate(tried, used[:0], *self._inputs)[0]
                new = (self._margins - values) * self._closeness / noise**0.5
                if (new_cost := new @ new + new_sizes @ new_sizes) < cost:
                    coefficients, misses, sizes, cost = tried, new, new_sizes, new_cost
                    break
            known = np.maximum(1 - (inverse**2).sum(axis=0), 1e-9)  # of each, from 0 to 1
            evidence = -cost / 2 - np.log(np.diag(root)).sum() - count * np.log(noise) / 2
            variances[used] = np.minimum(variances[used] * np.abs(sizes) / known**0.5, limits[used])
            coefficients[variances < _PRUNED] = variances[variances < _PRUNED] = 0.0
            noise *= max(misses @ misses / max(count - known.sum(), 1), _COOLING)
            noise = max(noise, _EXACT**2)
        found = float(known.sum())
        return Formula(coefficients, variances, float(noise**0.5), found, evidence - found)


@compiled
def _evaluate(
    coefficients: Floats, wanted: Ints, plain: Floats, logs: Floats
) -> tuple[Floats, Floats]:
    """The formula at rows of inputs, and its slopes in the wanted coefficients."""
    count, dimension = plain.shape
    values, slopes = np.zeros(count), np.empty((count, len(wanted)))
    each = np.empty(len(coefficients))
    for row in range(count):
        first = 0
        while first < len(coefficients):
            powers = first + 1 + dimension
            total, exponent = coefficients[first], 0.0
            for axis in range(dimension):
                total += coefficients[first + 1 + axis] * plain[row, axis]
                exponent += coefficients[powers + axis] * logs[row, axis] if first else 0.0
            product = np.exp(min(exponent, 20.0))
            values[row] += total * product
            each[first] = product
            for axis in range(dimension):
                each[first + 1 + axis] = product * plain[row, axis]
                if first:
                    each[powers + axis] = total * product * logs[row, axis]
            first = powers + (dimension if first else 0)
        for column, index in enumerate(wanted):
            slopes[row, column] = each[index]
    return values, slopes
