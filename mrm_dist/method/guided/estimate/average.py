"""The estimate and its interval: the surrogates' forecast, as far as the draws bear it out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit, stdtrit

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.draws import allow_for_unknowns
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.likelihood import maximum_likelihood
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds

_FEWEST_TERMS = 8
_WEIGHT_POWER = 4  # A term's variance falls about as this power of the number of results.
_NOISY_POWER = 0.5  # The same, where the simulator's own noise makes most of it.
_WILD = 3.0  # times the usual deviation of a term
_TIGHT = 0.05  # Bounds this close, and closer than the interval, are the better answer.

OUT_OF_BOUNDS = "the surrogates point outside the bounds"


@dataclass(frozen=True)
class Average:
    """Of the draws' terms. It is unbiased, whatever the surrogates predict."""

    mean: float
    variance: float
    reach: float  # half its 95% interval

    @classmethod
    def of(
        cls, terms: Floats, weights: Floats, foreseen: Floats, drifts: Floats, doubt: float
    ) -> "Average":
        """Each term's weight and variance were foreseen before its draw.

        The terms' own spread is too small just when a rare, large one is missing, and so when the
        average is off. The interval therefore allows for that spread and the foreseen one on top.
        `drifts` are how far the forecast has moved since each draw. Its surrogate was that far off
        without knowing it, so a large term was likelier than it foresaw. But a forecast whose
        variance, `doubt`, is above the average's own is more likely to be off itself.
        """
        usual = np.median(foreseen[2 * len(terms) // 3 :])
        weights = weights / np.maximum(foreseen / (_WILD**2 * usual), 1.0)
        shares = weights / weights.sum()
        mean, squares = float(shares @ terms), shares**2
        freedom = max(1 / squares.sum() - 1, 1)
        observed = squares @ (terms - mean) ** 2 * (freedom + 1) / freedom
        surprises = (_WILD * drifts) ** 2 / (1 + doubt / (squares @ foreseen))
        variances = observed, squares @ np.maximum(foreseen, surprises)
        reach = np.sqrt(sum(variances)) * stdtrit(freedom, 0.975)
        return cls(mean, float(max(*variances, 1e-300)), float(reach))


def weight(evidence: Evidence) -> float:
    """Of a draw made now."""
    power = _NOISY_POWER if evidence.measure.seeds else _WEIGHT_POWER
    return float((max(len(evidence) - evidence.imported, 1) / 100) ** power)


def estimate(evidence: Evidence, forecast: Forecast | None) -> Estimate:
    """The narrowest of three: by the forecast and its draws, by uniform draws, by the bounds."""
    draws, region, bounds = evidence.draws, evidence.region, evidence.bounds
    guided = draws.column("variance") > 0
    names = "lower", "control", "prediction", "density", "weight", "variance"
    lower, control, prediction, density, weights, foreseen = (
        draws.column(name)[guided] for name in names
    )
    drifts = forecast.probability - lower - control if forecast else 0 * control
    doubt = forecast.variance if forecast else 0.0

    def given(fails: Bools) -> Estimate:
        terms = lower + control + (fails - prediction) / density
        if len(terms) < _FEWEST_TERMS:
            return combined(forecast)
        return combined(forecast, Average.of(terms, weights, foreseen, drifts, doubt))

    found = [within(allow_for_unknowns(draws.outcomes[guided], given), bounds)]
    if not guided.all():
        lowers, uppers = draws.column("lower")[~guided], draws.column("upper")[~guided]
        likeliest = partial(maximum_likelihood, lowers, uppers)
        found.append(allow_for_unknowns(draws.outcomes[~guided], lambda x: likeliest(x, *bounds)))
    close = region.volume <= min(region.lower, 1 - region.upper)
    if close and (bisection_is_all(evidence) or region.used_up):  # No draw will come, or help.
        found.append(middle(bounds))
    return min(found, key=lambda one: np.inf if one.interval is None else np.ptp(one.interval))


def combined(forecast: Forecast | None, average: Average | None = None) -> Estimate:
    """The draws take over as they become the more precise, or as they refute the forecast.

    The surrogates have learnt from those same draws, so the two are not weighed as independent.
    """
    if forecast is None:
        if average is None:
            return Estimate()
        ends = average.mean - average.reach, average.mean + average.reach
        return Estimate(average.mean, average.variance**0.5, ends)
    p, variance = forecast.probability, forecast.variance
    low, high = expit(logit(p) + np.array([-1, 1]) * forecast.reach)
    if average is not None:
        refuted = max((average.mean - p) ** 2 - average.reach**2, 0.0)
        share = (variance + refuted) / (variance + refuted + average.reach**2)
        low += share * (average.mean - average.reach - low) - (1 - share) * refuted**0.5
        high += share * (average.mean + average.reach - high) + (1 - share) * refuted**0.5
        p += share * (average.mean - p)
        variance += share * (average.variance - variance)
    return Estimate(p, variance**0.5, (float(low), float(high + forecast.unmet * min(p, 1 - p))))


def within(found: Estimate, bounds: Bounds) -> Estimate:
    """The bounds cut the interval short, and are never passed off as an estimate."""
    if found.value is None or found.interval is None:
        return Estimate(reason=found.reason)
    lower, upper = bounds
    low, high = max(found.interval[0], lower), min(found.interval[1], upper)
    if upper - lower < _TIGHT * lower and (low >= high or upper - lower <= np.ptp(found.interval)):
        return middle(bounds)
    if low >= high:
        return Estimate(reason=OUT_OF_BOUNDS)
    value = found.value if low < found.value < high else (low + high) / 2
    return Estimate(value, found.std_error, (low, high))


def middle(bounds: Bounds) -> Estimate:
    return Estimate(sum(bounds) / 2, (bounds[1] - bounds[0]) / 12**0.5, bounds)
