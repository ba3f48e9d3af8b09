"""The paper's maximum-likelihood estimator, with a likelihood-ratio interval.

A uniform draw made under the bounds (lower_k, upper_k) fails with probability
γ_k = (p − lower_k) / (upper_k − lower_k). So, up to a constant, the log-likelihood is the sum of
log |p − pole_k|, where the pole is lower_k for a failure and upper_k for a safe draw. It is
concave between the final bounds.
"""

import math

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, compiled
from mrm_dist.method.proposal import Estimate

FEWEST_DRAWS = 5
_DROP = 1.9207  # half the 95% quantile of χ² with one degree of freedom
_ONE_SIDED_DROP = math.log(20)  # With a single outcome seen, the likelihood is itself the p-value.


def maximum_likelihood(
    lowers: Floats, uppers: Floats, fails: Bools, lower: float, upper: float
) -> Estimate:
    """Estimate p inside [lower, upper] from draws and the bounds that each was made under.

    Until both outcomes have been drawn the maximum sits on a bound and says nothing, so there
    is an interval but no estimate.
    """
    # Draws that were replayed in order may have decided more than the study's own region holds.
    lower, upper = float(lowers.max(initial=lower)), float(uppers.min(initial=upper))
    if len(fails) < FEWEST_DRAWS or lower >= upper:
        return Estimate()
    poles = np.where(fails, lowers, uppers)
    both_seen = 0 < np.count_nonzero(fails) < len(fails)
    best = _solve_score(poles, lower, upper)
    drop = _DROP if both_seen else _ONE_SIDED_DROP
    interval = _fall_to(poles, best, lower, drop), _fall_to(poles, best, upper, drop)
    if not both_seen:
        return Estimate(interval=interval)
    information = _fisher_information(lowers, uppers, best)
    # On a bound the information is infinite; the interval still shows the spread.
    std_error = information**-0.5 if lower < best < upper else (interval[1] - interval[0]) / 4
    return Estimate(best, std_error, interval)


@compiled
def _fisher_information(lowers: Floats, uppers: Floats, p: float) -> float:
    """The paper's J_n(p)."""
    total = 0.0
    for k in range(len(lowers)):
        total += 1.0 / ((p - lowers[k]) * (uppers[k] - p))
    return total


@compiled
def _score(poles: Floats, p: float) -> tuple[float, float]:
    """The log-likelihood's slope, and minus its curvature."""
    slope = curvature = 0.0
    for pole in poles:
        term = 1.0 / (p - pole)
        slope += term
        curvature += term * term
    return slope, curvature


@compiled
def _solve_score(poles: Floats, lower: float, upper: float) -> float:
    """Newton's method inside a bracket. The score need not have a root: then a bound is best."""
    if lower not in poles and _score(poles, lower)[0] <= 0.0:
        return lower
    if upper not in poles and _score(poles, upper)[0] >= 0.0:
        return upper
    p = (lower + upper) / 2
    for _ in range(200):
        slope, curvature = _score(poles, p)
        if slope * slope < 1e-14 * curvature:
            break
        lower, upper = (p, upper) if slope > 0.0 else (lower, p)
        p += slope / curvature
        if not lower < p < upper:
            p = (lower + upper) / 2
    return p


@compiled
def _log_ratio(poles: Floats, p: float, best: float) -> tuple[float, float]:
    """The log-likelihood at `p` less that at `best`, and its slope."""
    total, product, slope = 0.0, 1.0, 0.0
    for pole in poles:
        product *= (p - pole) / (best - pole)
        slope += 1.0 / (p - pole)
        if not 1e-100 < product < 1e100:  # Logarithms are slow: take one for many factors.
            total, product = total + np.log(product), 1.0
    return total + np.log(product), slope


@compiled
def _fall_to(poles: Floats, best: float, bound: float, drop: float) -> float:
    """Where the log-likelihood has fallen by `drop` on the way to a bound, or else that bound."""
    if best == bound or _log_ratio(poles, bound, best)[0] >= -drop:
        return bound
    near, far = best, bound
    p = best + math.copysign(math.sqrt(2 * drop / _score(poles, best)[1]), bound - best)
    for _ in range(200):
        if not min(near, far) < p < max(near, far):
            p = (near + far) / 2
        ratio, slope = _log_ratio(poles, p, best)
        if abs(ratio + drop) < 1e-6:
            break
        near, far = (p, far) if ratio > -drop else (near, p)
        p -= (ratio + drop) / slope
    return min(max(p, min(best, bound)), max(best, bound))
