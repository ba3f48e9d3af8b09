"""The estimate and its interval, from the terms stored with the draws."""

import numpy as np
from scipy.special import stdtrit

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.draws import allow_for_unknowns
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.likelihood import maximum_likelihood
from mrm_dist.method.strategy import Estimate

_FEWEST_TERMS = 8


def estimate(evidence: Evidence) -> Estimate:
    """From the guided draws, or from the uniform ones of failed fits if those tell more."""
    draws, region = evidence.draws, evidence.region
    bounds = region.lower, region.upper
    guided = draws.column("variance") > 0
    found = []
    if guided.any():
        lower, control, guess, density, weight, variance = (
            draws.column(name)[guided]
            for name in ("lower", "control", "prediction", "density", "weight", "variance")
        )

        def from_guided(fails: Bools) -> Estimate:
            return weighted_average(
                lower + control + (fails - guess) / density, weight, variance, bounds
            )

        found.append(allow_for_unknowns(draws.outcomes[guided], from_guided))
    if not guided.all():
        lowers, uppers = draws.column("lower")[~guided], draws.column("upper")[~guided]
        found.append(
            allow_for_unknowns(
                draws.outcomes[~guided],
                lambda fails: maximum_likelihood(lowers, uppers, fails, *bounds),
            )
        )
    close = region.volume <= min(region.lower, 1 - region.upper)
    if close and (evidence.dimension == 1 or region.used_up):  # No draw will come, or help.
        found.append(Estimate(sum(bounds) / 2, (region.upper - region.lower) / 12**0.5, bounds))
    return min(found, key=_length, default=Estimate())


def _length(estimate: Estimate) -> float:
    return np.inf if estimate.interval is None else estimate.interval[1] - estimate.interval[0]


def weighted_average(
    terms: Floats, weights: Floats, foreseen: Floats, bounds: tuple[float, float]
) -> Estimate:
    """Each term has expectation p, and its weight and its variance were foreseen before its draw.

    The terms' own spread is too small just when a rare, large one is missing, and so when the
    average is off. The interval therefore allows for that spread and for the foreseen one on top.
    """
    lower, upper = bounds
    shares = weights / weights.sum()
    mean = float(shares @ terms)
    value = min(max(mean, lower), upper)
    if len(terms) < _FEWEST_TERMS:
        return Estimate(value)
    squares = shares**2
    freedom = max(1 / squares.sum() - 1, 1)
    variances = squares @ (terms - mean) ** 2 * (freedom + 1) / freedom, squares @ foreseen
    reach = float(np.sqrt(sum(variances)) * stdtrit(freedom, 0.975))
    interval = max(value - reach, lower), min(value + reach, upper)
    return Estimate(value, float(np.sqrt(max(variances))), interval)
