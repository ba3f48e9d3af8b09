"""The named distributions of the study file, each in the ways that textbooks print it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from mrm_dist.errors import InputError
from mrm_dist.problem.laws import Frozen


def _normal(mean: float, std: float) -> Frozen:
    return stats.norm(mean, std)


def _lognormal_by_moments(mean: float, std: float, loc: float = 0.0) -> Frozen:
    size = _beyond(loc, "mean", mean)
    variance = math.log1p((std / size) ** 2)
    return _lognormal(math.log(size) - variance / 2, math.sqrt(variance), loc)


def _lognormal(mu_log: float, sigma_log: float, loc: float = 0.0) -> Frozen:
    if abs(mu_log) > 700:
        raise InputError(f"mu_log is the mean of the logarithm, and {mu_log:g} is too large")
    return stats.lognorm(sigma_log, loc, math.exp(mu_log))


def _lognormal_by_median(median: float, sigma_log: float, loc: float = 0.0) -> Frozen:
    return stats.lognorm(sigma_log, loc, _beyond(loc, "median", median))


def _uniform(low: float, high: float) -> Frozen:
    return stats.uniform(low, _span(low, high))


def _uniform_by_moments(mean: float, std: float) -> Frozen:
    return stats.uniform(mean - math.sqrt(3) * std, math.sqrt(12) * std)


def _triangular(low: float, mode: float, high: float) -> Frozen:
    span = _span(low, high)
    if not low <= mode <= high:
        raise InputError(f"mode must lie between {low:g} and {high:g}, got {mode:g}")
    return stats.triang((mode - low) / span, low, span)


def _gumbel(loc: float, scale: float) -> Frozen:
    return stats.gumbel_r(loc, scale)


def _gumbel_by_moments(mean: float, std: float) -> Frozen:
    scale = std * math.sqrt(6) / math.pi
    return _gumbel(mean - np.euler_gamma * scale, scale)


def _weibull(shape: float, scale: float, loc: float = 0.0) -> Frozen:
    return stats.weibull_min(shape, loc, scale)


def _weibull_by_moments(mean: float, std: float, loc: float = 0.0) -> Frozen:
    size = _beyond(loc, "mean", mean)
    if not 1e-4 <= std / size <= 100:
        raise InputError(f"std must be 0.0001 to 100 times the mean for a weibull, got {std:g}")

    def excess(shape: float) -> float:
        spread = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(spread) - math.log1p((std / size) ** 2)

    shape = optimize.brentq(excess, 0.05, 1e5, xtol=1e-14)
    return _weibull(shape, size / math.gamma(1 + 1 / shape), loc)


def _gamma(shape: float, scale: float, loc: float = 0.0) -> Frozen:
    return stats.gamma(shape, loc, scale)


def _gamma_by_rate(shape: float, rate: float, loc: float = 0.0) -> Frozen:
    return _gamma(shape, 1 / rate, loc)


def _gamma_by_moments(mean: float, std: float, loc: float = 0.0) -> Frozen:
    size = _beyond(loc, "mean", mean)
    return _gamma((size / std) ** 2, std**2 / size, loc)


def _beta(a: float, b: float, low: float = 0.0, high: float = 1.0) -> Frozen:
    return stats.beta(a, b, low, _span(low, high))


def _beta_by_moments(mean: float, std: float, low: float = 0.0, high: float = 1.0) -> Frozen:
    share = (mean - low) / _span(low, high)
    if not 0 < share < 1:
        raise InputError(f"mean must lie between {low:g} and {high:g}, got {mean:g}")
    widest = math.sqrt((mean - low) * (high - mean))
    if std >= widest:
        raise InputError(f"std must be below {widest:g} for a beta with this mean, got {std:g}")
    total = (widest / std) ** 2 - 1
    return _beta(share * total, (1 - share) * total, low, high)


def _exponential(scale: float, loc: float = 0.0) -> Frozen:
    return stats.expon(loc, scale)


def _exponential_by_rate(rate: float, loc: float = 0.0) -> Frozen:
    return _exponential(1 / rate, loc)


def _exponential_by_mean(mean: float, loc: float = 0.0) -> Frozen:
    return _exponential(_beyond(loc, "mean", mean), loc)


def _empirical(values: list[float]) -> Frozen:
    atoms, counts = np.unique(values, return_counts=True)
    return stats.rv_discrete(values=(atoms, counts / len(values)))()


def _discrete(values: list[float], probabilities: list[float]) -> Frozen:
    if len(probabilities) != len(values):
        found = f"{len(probabilities)} for {len(values)} values"
        raise InputError(f"probabilities must have one entry for each value, got {found}")
    if len(set(values)) < len(values):
        raise InputError(f"values must all differ, got {values}")
    if min(probabilities) < 0 or abs((total := math.fsum(probabilities)) - 1) > 1e-6:
        raise InputError(f"probabilities must be at least 0 and add up to 1, got {probabilities}")
    return stats.rv_discrete(values=(values, [share / total for share in probabilities]))()


def _beyond(loc: float, key: str, value: float) -> float:
    if value <= loc:
        wanted = f"above loc ({loc:g})" if loc else "positive for this distribution"
        raise InputError(f"{key} must be {wanted}, got {value:g}")
    return value - loc


def _span(low: float, high: float) -> float:
    if high <= low:
        raise InputError(f"high must be above low ({low:g}), got {high:g}")
    return high - low


# Each family's ways of being given. A function's arguments are the study file's keys.
FAMILIES: dict[str, list[Callable[..., Frozen]]] = {
    "normal": [_normal],
    "lognormal": [_lognormal_by_moments, _lognormal, _lognormal_by_median],
    "uniform": [_uniform, _uniform_by_moments],
    "triangular": [_triangular],
    "gumbel": [_gumbel, _gumbel_by_moments],
    "weibull": [_weibull, _weibull_by_moments],
    "gamma": [_gamma, _gamma_by_rate, _gamma_by_moments],
    "beta": [_beta, _beta_by_moments],
    "exponential": [_exponential, _exponential_by_rate, _exponential_by_mean],
    "discrete": [_discrete],
    "empirical": [_empirical],
}
