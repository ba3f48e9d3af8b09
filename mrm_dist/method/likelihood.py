"""The paper's maximum-likelihood estimator, with a likelihood-ratio interval.

A uniform draw made under the bounds (lower_k, upper_k) fails with probability
γ_k = (p − lower_k) / (upper_k − lower_k). So, up to a constant, the log-likelihood is the sum of
log |p − pole_k|, where the pole is lower_k for a failure and upper_k for a safe draw. It is
concave between the final bounds.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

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
    if len(fails) < FEWEST_DRAWS or math.nextafter(lower, 1) >= upper:
        return Estimate()
    poles = np.where(fails, lowers, uppers)
    both_seen = 0 < np.count_nonzero(fails) < len(fails)
    # The likelihood is zero at a pole, and so its logarithm has no value there.
    ends = math.nextafter(lower, 1), math.nextafter(upper, 0)
    best = _root(lambda p: -_score(poles, p), *ends) if _score(poles, ends[0]) > 0 else ends[0]
    drop = _DROP if both_seen else _ONE_SIDED_DROP
    low, high = (_root(lambda p: -_log_ratio(poles, p, best) - drop, best, end) for end in ends)
    exact = {ends[0]: lower, ends[1]: upper}
    low, best, high = (exact.get(p, p) for p in (low, best, high))
    if not both_seen:
        return Estimate(interval=(low, high))
    if best in (lower, upper):  # The information is infinite; the interval still shows the spread.
        return Estimate(best, (high - low) / 4, (low, high))
    information = np.sum(1 / ((best - lowers) * (uppers - best)))  # the paper's J_n(p)
    return Estimate(best, float(information**-0.5), (low, high))


def _root(function: Callable[[float], float], start: float, end: float) -> float:
    """Of a function that is below zero at the start; or the end, if it stays so."""
    if not function(end) > 0:
        return end
    return float(brentq(function, start, end, xtol=1e-300, rtol=1e-12, disp=False))


@compiled
def _score(poles: Floats, p: float) -> float:
    """The log-likelihood's slope."""
    slope = 0.0
    for pole in poles:
        slope += 1.0 / (p - pole)
    return slope


@compiled
def _log_ratio(poles: Floats, p: float, best: float) -> float:
    """The log-likelihood at `p` less that at `best`."""
    total, product = 0.0, 1.0
    for pole in poles:
        product *= (p - pole) / (best - pole)
        if not 1e-100 < product < 1e100:  # Logarithms are slow: take one for many factors.
            total, product = total + math.log(product), 1.0
    return total + math.log(product)
