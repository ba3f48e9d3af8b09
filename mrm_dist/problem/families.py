"""The named distributions of the study file, each in the ways that textbooks print it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from mrm_dist.errors import InputError
from mrm_dist.problem.laws import Frozen
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.mixtures import KernelDensity, Mixture
from mrm_dist.problem.transforms import OrderStatistic, Transformed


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


def _triangular(low: float, mode: float, high: float) -> Frozen:
    span = _span(low, high)
    if not low <= mode <= high:
        raise InputError(f"mode must lie between {low:g} and {high:g}, got {mode:g}")
    return stats.triang((mode - low) / span, low, span)


def _gumbel_by_moments(mean: float, std: float) -> Frozen:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _weibull_by_moments(mean: float, std: float, loc: float = 0.0) -> Frozen:
    size = _beyond(loc, "mean", mean)
    if not 1e-4 <= std / size <= 100:
        raise InputError(f"std must be 0.0001 to 100 times the mean for a weibull, got {std:g}")

    def excess(shape: float) -> float:
        spread = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(spread) - math.log1p((std / size) ** 2)

    shape = optimize.brentq(excess, 0.05, 1e5, xtol=1e-14)
    return stats.weibull_min(shape, loc, size / math.gamma(1 + 1 / shape))


def _gamma_by_moments(mean: float, std: float, loc: float = 0.0) -> Frozen:
    size = _beyond(loc, "mean", mean)
    return stats.gamma((size / std) ** 2, loc, std**2 / size)


def _beta_by_moments(mean: float, std: float, low: float = 0.0, high: float = 1.0) -> Frozen:
    share = (mean - low) / _span(low, high)
    if not 0 < share < 1:
        raise InputError(f"mean must lie between {low:g} and {high:g}, got {mean:g}")
    widest = math.sqrt((mean - low) * (high - mean))
    if std >= widest:
        raise InputError(f"std must be below {widest:g} for a beta with this mean, got {std:g}")
    total = (widest / std) ** 2 - 1
    return stats.beta(share * total, (1 - share) * total, low, high - low)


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


def _mixture(parts: list[tuple[Marginal, float]]) -> Frozen:
    weights = [weight for _, weight in parts]
    if min(weights) < 0 or not abs(math.fsum(weights) - 1) <= 1e-6:
        raise InputError(f"parts must have weights of at least 0 that add up to 1, got {weights}")
    return Mixture([part for part, _ in parts], weights)


def _kde(
    values: list[float], bandwidth: float | None = None, weights: list[float] | None = None
) -> Frozen:
    """The bandwidth is by default that of Scott's rule, as in SciPy."""
    shares = np.array(weights or np.ones(len(values)))
    if len(shares) != len(values) or shares.min() < 0 or not shares.any():
        raise InputError("weights must give a number of at least 0 for each value, and not all 0")
    if bandwidth is None:
        if not np.ptp(np.array(values)[shares > 0]):
            raise InputError("values must differ to give a bandwidth; add more, or set bandwidth")
        count = shares.sum() ** 2 / (shares @ shares)
        bandwidth = math.sqrt(np.cov(values, aweights=shares)) * count**-0.2
    return KernelDensity(np.array(values), shares, bandwidth)


def _linear(of: Marginal, shift: float, factor: float) -> Frozen:
    if not factor:
        raise InputError("factor must not be 0")
    return Transformed(of, "linear", shift=shift, factor=factor)


def _log(of: Marginal) -> Frozen:
    if of.low < 0:
        raise InputError("of must have no negative values, to have a logarithm")
    return Transformed(of, "log")


def _power(of: Marginal, exponent: float) -> Frozen:
    if not exponent or (of.low < 0 < of.high and exponent < 0):
        raise InputError(f"exponent cannot be {exponent:g} for a distribution that reaches 0")
    return Transformed(of, "power", exponent=exponent)


def _order_statistic(of: Marginal, r: float, n: float) -> Frozen:
    if not 1 <= r <= n:
        raise InputError(f"r must be from 1 to n ({n:g}), got {r:g}")
    return OrderStatistic(of, r, n)


def _beyond(loc: float, key: str, value: float) -> float:
    if value <= loc:
        wanted = f"above loc ({loc:g})" if loc else "positive for this distribution"
        raise InputError(f"{key} must be {wanted}, got {value:g}")
    return value - loc


def _span(low: float, high: float) -> float:
    if high <= low:
        raise InputError(f"high must be above low ({low:g}), got {high:g}")
    return high - low


def seeds() -> Frozen:
    return stats.randint(1, 2**31)


SEED = "seed"
# Each family's ways of being given. A function's arguments are the study file's keys.
FAMILIES: dict[str, list[Callable[..., Frozen]]] = {
    "normal": [lambda mean, std: stats.norm(mean, std)],
    "lognormal": [_lognormal_by_moments, _lognormal, _lognormal_by_median],
    "uniform": [
        lambda low, high: stats.uniform(low, _span(low, high)),
        lambda mean, std: stats.uniform(mean - math.sqrt(3) * std, math.sqrt(12) * std),
    ],
    "triangular": [_triangular],
    "gumbel": [lambda loc, scale: stats.gumbel_r(loc, scale), _gumbel_by_moments],
    "weibull": [
        lambda shape, scale, loc=0.0: stats.weibull_min(shape, loc, scale),
        _weibull_by_moments,
    ],
    "gamma": [
        lambda shape, scale, loc=0.0: stats.gamma(shape, loc, scale),
        lambda shape, rate, loc=0.0: stats.gamma(shape, loc, 1 / rate),
        _gamma_by_moments,
    ],
    "beta": [
        lambda a, b, low=0.0, high=1.0: stats.beta(a, b, low, _span(low, high)),
        _beta_by_moments,
    ],
    "exponential": [
        lambda scale, loc=0.0: stats.expon(loc, scale),
        lambda rate, loc=0.0: stats.expon(loc, 1 / rate),
        lambda mean, loc=0.0: stats.expon(loc, _beyond(loc, "mean", mean)),
    ],
    "discrete": [_discrete],
    "empirical": [_empirical],
    "mixture": [_mixture],
    "kde": [_kde],
    SEED: [seeds],
    # How SciPy's transformed random variables are stored.
    "derived:linear": [_linear],
    "derived:exp": [lambda of: Transformed(of, "exp")],
    "derived:log": [_log],
    "derived:power": [_power],
    "derived:order_statistic": [_order_statistic],
}
