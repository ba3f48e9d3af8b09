"""A Gaussian process for the margin, which learns from values and from bare outcomes alike."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize
from scipy.special import ndtr

from mrm_dist.method.arrays import Bools, Floats, compiled, part
from mrm_dist.method.guided.numerics import finite
from mrm_dist.method.guided.surrogates.creases import Creases
from mrm_dist.method.guided.surrogates.features import Features
from mrm_dist.method.guided.surrogates.formula import Formula
from mrm_dist.method.guided.surrogates.kernel import Basis, Kernel
from mrm_dist.method.guided.surrogates.warp import Warp

_SIGN_NOISE = 1e-5  # the variance that blurs an outcome, so that no set of them is impossible
_SWEEPS = 4
_TUNING_STEPS = 25


@dataclass(frozen=True)
class Sample:
    """The results that a process learns from. A value is NaN where only the outcome counts."""

    points: Floats
    values: Floats
    fails: Bools
    features: Features
    zero: float = 0.0  # the margin of an output of zero
    noisy: bool = False

    def __len__(self) -> int:
        return len(self.fails)

    def where(self, chosen: Bools) -> "Sample":
        return replace(
            self, points=self.points[chosen], values=self.values[chosen], fails=self.fails[chosen]
        )

    def valued(self) -> "Sample":
        return self.where(~np.isnan(self.values))


class Process:
    def __init__(
        self,
        kernel: Kernel,
        sample: Sample,
        warp: Warp | None = None,
        trend: Formula | Creases | None = None,
    ) -> None:
        """The sample's values have been through the warp.

        One with a `trend` starts from that, and may move its coefficients.
        """
        self._trend = partial(trend.at, sample.features) if trend else _no_trend
        self._start, self._bends = self._trend(sample.points)
        self.kernel, self.sample, self._warp = kernel, sample, warp
        self._valued = ~np.isnan(sample.values)
        self._values = np.where(self._valued, sample.values, 0.0)
        self._signs = np.where(sample.fails, -1.0, 1.0)
        self._seen = kernel.basis(sample.points, self._bends)
        covariance = kernel.between(self._seen, self._seen)
        self._targets, self._noise = self._values.copy(), kernel.noise(self._values)
        if not self._valued.all():
            own = self._noise * (sample.noisy & ~self._valued)  # which blurs an outcome too
            prior = self._start.copy(), covariance + np.diag(own)
            _match_outcomes(*prior, self._valued, self._signs, self._targets, self._noise)
            self._noise += own
        self.whiten = _inverse_root(covariance, self._noise)
        self._weights = self.whiten.T @ (self.whiten @ (self._targets - self._start))
        self._coefficients = self._weights @ self._seen.features
        finite(self._weights, "the process's weights")

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        start, terms = self._terms(points, offset)
        remainder = self._weights @ self.kernel.remainder(self._seen, terms)
        return np.asarray(start + terms.features @ self._coefficients + remainder)

    def predict(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        start, terms = self._terms(points, offset)
        shared = self.kernel.between(self._seen, terms)
        mean, explained = start + self._weights @ shared, self._explained(shared)
        prior = np.vecdot(terms.features, terms.features) + self.kernel.variances[:2].sum()
        left = np.maximum(prior - np.einsum("ij,ij->j", explained, explained), 0.0)
        return mean, np.sqrt(left + self.kernel.noise(np.zeros(1)))

    def covariance(self, points: Floats, others: Floats) -> Floats:
        terms = [self._terms(at)[1] for at in ([points] if others is points else [points, others])]
        explained = [self._explained(self.kernel.between(self._seen, own)) for own in terms]
        return np.asarray(self.kernel.between(terms[0], terms[-1]) - explained[0].T @ explained[-1])

    def _explained(self, shared: Floats) -> Floats:
        """`whiten @ shared`, in place and in half the time."""
        product = dtrmm(1.0, self.whiten, shared.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        return np.asarray(product.T)

    def _terms(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Basis]:
        """With the prior's mean, above `offset`."""
        start, bends = self._trend(points)
        warped = self._warp(np.array(offset)) if offset and self._warp else 0.0
        return start - warped, self.kernel.basis(points, bends)

    def log_posterior(self) -> float:
        return -self._surprise(self.kernel.parameters)[0] * len(self._targets)

    def left_out(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each result, as foreseen from all the others."""
        variance = 1 / (self.whiten**2).sum(axis=0)
        mean = self._targets - self._weights * variance
        latent = np.maximum(variance - self._noise, 0.0) + _SIGN_NOISE
        return mean, np.sqrt(np.where(self._valued, variance, latent))

    def misfits(self) -> Floats:
        """How far each value is from what the others foresee; infinite for a bare outcome."""
        return np.where(self._valued, np.abs(self.left_out()[0] - self._values), np.inf)

    def roughness(self) -> float:
        """The root mean square of the misfits near the limit."""
        near = np.abs(self.sample.values) < 1
        return float(np.sqrt(np.mean(self.misfits()[near] ** 2))) if near.any() else 0.0

    def scores(self) -> Floats:
        """The log-likelihood of the outcomes: each foreseen from the others, and with it known."""
        views = self.left_out(), self.predict(self.sample.points)
        return np.array([np.log(1e-3 + ndtr(self._signs * mean / sd)).sum() for mean, sd in views])

    def likeliest_kernel(self) -> Kernel:
        """The most probable kernel that a short search from this one finds."""
        found = minimize(
            self._surprise,
            self.kernel.parameters,
            jac=True,
            method="L-BFGS-B",
            bounds=self.kernel.ranges(),
            options={"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 1e-4},
        )
        return replace(self.kernel, parameters=found.x.round(3))

    def _surprise(self, parameters: Floats) -> tuple[float, Floats]:
        """Minus the log posterior of a kernel, and its gradient, per result."""
        kernel, points = replace(self.kernel, parameters=parameters), self.sample.points
        noise = np.where(self._valued, kernel.noise(self._values), self._noise)
        terms = kernel.basis(points, self._bends)
        try:
            whiten = _inverse_root(kernel.between(terms, terms), noise)
        except np.linalg.LinAlgError:
            return 1e6, np.zeros_like(parameters)
        white = whiten @ (self._targets - self._start)
        weights = whiten.T @ white
        sensitivity = whiten.T @ whiten - np.outer(weights, weights)
        gradient = kernel.gradient(terms, self._values, sensitivity)
        outcomes_only = sensitivity.diagonal()[~self._valued].sum()
        gradient[-2] -= kernel.variances[2] * outcomes_only  # Their noise is not the kernel's.
        penalty, pull = _prior(kernel)
        surprise = white @ white / 2 - np.log(whiten.diagonal()).sum() + penalty
        return surprise / len(points), (gradient + pull) / len(points)


def _no_trend(points: Floats) -> tuple[Floats, Floats]:
    return np.zeros(len(points)), np.empty((len(points), 0))


def _prior(kernel: Kernel) -> tuple[float, Floats]:
    """A penalty, and its gradient, that keeps kernels near the default and axes near each other."""
    offset = kernel.parameters - kernel.prior().parameters
    pull = offset / 0.5**2  # The frame was fitted to these results too, so its axes are held close.
    pull[-4:] = offset[-4:] / 3.0**2
    inputs = kernel.frame.shape[1]
    for first, shared, own in (0, 1.0, 0.45), (kernel.dimension, 2.0, 0.4):
        group = slice(first, first + inputs)
        mean = offset[group].sum() / inputs
        pull[group] = (offset[group] - mean) / own**2 + mean / (inputs * shared**2)
    return float(offset @ pull) / 2, pull


def _inverse_root(covariance: Floats, noise: Floats) -> Floats:
    """The inverse of the lower Cholesky factor of `covariance + diag(noise)`, in its place."""
    covariance.flat[:: len(noise) + 1] += noise
    root, failed = dpotrf(covariance.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(dtrtri(root, lower=1, overwrite_c=1)[0])


@compiled
def _match_outcomes(
    mean: Floats, covariance: Floats, valued: Bools, signs: Floats, targets: Floats, noise: Floats
) -> None:
    """Expectation propagation: fill in a noisy value that says as much as each bare outcome."""
    count = len(signs)
    precision, shift = np.zeros(count), np.zeros(count)
    for row in range(count):
        if valued[row]:
            _absorb(covariance, mean, row, 1 / noise[row], targets[row] / noise[row])
    for _ in range(_SWEEPS):
        for row in range(count):
            others = 1 / covariance[row, row] - precision[row]
            if valued[row] or not others > 0:
                continue
            centre = (mean[row] / covariance[row, row] - shift[row]) / others
            new_mean, new_variance = _truncate(centre, 1 / others, signs[row])
            new_precision = max(1 / new_variance - others, 1e-6)
            new_shift = new_mean * (others + new_precision) - centre * others
            _absorb(covariance, mean, row, new_precision - precision[row], new_shift - shift[row])
            precision[row], shift[row] = new_precision, new_shift
    for row in range(count):
        if not valued[row]:
            noise[row] = 1 / max(precision[row], 1e-6)
            targets[row] = shift[row] * noise[row]


@part
def _truncate(mean: float, variance: float, sign: float) -> tuple[float, float]:
    """The mean and variance of a normal variable, once its blurred sign is known."""
    spread = math.sqrt(variance + _SIGN_NOISE)
    score = max(sign * mean / spread, -30.0)
    hazard = math.sqrt(2 / math.pi) * math.exp(-score * score / 2) / math.erfc(-score / 2**0.5)
    step = variance / spread
    return mean + sign * step * hazard, variance - step * step * hazard * (score + hazard)


@part
def _absorb(covariance: Floats, mean: Floats, row: int, precision: float, shift: float) -> None:
    """Multiply a joint normal by `exp(shift * x - precision * x² / 2)` in one of its variables."""
    column = covariance[row].copy()
    scale = 1 / (1 + precision * column[row])
    step = scale * (shift - precision * mean[row])
    for i in range(len(mean)):
        mean[i] += step * column[i]
        factor = scale * precision * column[i]
        for j in range(len(mean)):
            covariance[i, j] -= factor * column[j]
