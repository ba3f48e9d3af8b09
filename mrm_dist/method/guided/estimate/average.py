"""The estimate and its interval, from the terms stored with the draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mrm_dist.method.arrays import Bools, Floats, Ints
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.draws import FAILURE, UNKNOWN, allow_for_unknowns
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.likelihood import maximum_likelihood
from mrm_dist.method.strategy import Estimate
from mrm_dist.method.system import Bounds

FEWEST_TERMS = 8
_WEIGHT_POWER = 4  # A term's variance falls about as this power of the number of results.
_FORECAST_POWER = 3  # of those weights, for the forecasts: the latest know all that the others did
_UNSEEN = 0.1  # the share of the average's variance that a forecast is allowed for unseen errors
_WILD = 3.0  # times both p and the usual deviation of a term
_UNMET = 5.0  # times p: about so many ventures like the next would leave nothing to look for
_TIGHT = 0.05  # Bounds this close, and closer than the interval, are the better answer.
_WIDEST = 1.0  # An interval that reaches further than this, over its estimate, supports none.
_LOOSE = 0.5  # An interval longer than this, over its estimate, needs surrogates that hold up.
_SURPRISE = 4.0  # standard deviations in the number of draws that fail

TOO_UNSURE = "the draws and the surrogates leave p uncertain by more than its own size"
OUT_OF_BOUNDS = "the draws point outside the bounds"
REFUTED = "the draws keep contradicting the surrogates"


@dataclass(frozen=True)
class Series:
    """The terms of the guided draws for one target, with an entry for each draw."""

    weights: Floats
    densities: Floats
    predictions: Floats
    integrals: Floats  # of the prediction
    variances: Floats
    forecasts: Floats
    doubts: Floats
    unexplored: Floats

    def estimate(self, outcomes: Ints, bounds: Bounds) -> Estimate:
        def given(fails: Bools) -> Estimate:
            return combined(
                self, self.integrals + (fails - self.predictions) / self.densities, bounds
            )

        found = supported(allow_for_unknowns(outcomes, given), bounds)
        loose = found.value is not None and (
            _length(found) > _LOOSE * min(found.value, 1 - found.value)
        )
        return Estimate(reason=REFUTED) if loose and self._refuted(outcomes) else found

    def _refuted(self, outcomes: Ints) -> bool:
        """Whether the later half of the draws failed far more or less often than was predicted.

        The surrogates are then likely to be wrong where they are sure as well. Few draws go there,
        so the terms that would put the average right are missing, and their spread hides it.
        """
        later = (np.arange(len(outcomes)) >= len(outcomes) // 2) & (outcomes != UNKNOWN)
        chances = self.predictions[later]
        surprise = np.count_nonzero(outcomes[later] == FAILURE) - chances.sum()
        return bool(surprise**2 > _SURPRISE**2 * (chances @ (1 - chances) + 1))


def weight(evidence: Evidence) -> float:
    """Of a draw made now."""
    return float((max(len(evidence) - evidence.imported, 1) / 100) ** _WEIGHT_POWER)


def estimate(evidence: Evidence) -> Estimate:
    """From the guided draws, or from the uniform ones of failed fits if those tell more."""
    draws, region, bounds = evidence.draws, evidence.region, evidence.bounds
    guided = draws.column("variance") > 0
    found = []
    if guided.any():
        names = "weight", "density", "prediction", "control", "variance", "forecast", "doubt"
        columns = [draws.column(name)[guided] for name in (*names, "unexplored")]
        columns[3] += draws.column("lower")[guided]
        found.append(Series(*columns).estimate(draws.outcomes[guided], bounds))
    if not guided.all():
        lowers, uppers = draws.column("lower")[~guided], draws.column("upper")[~guided]
        found.append(
            allow_for_unknowns(
                draws.outcomes[~guided],
                lambda fails: maximum_likelihood(lowers, uppers, fails, *bounds),
            )
        )
    close = region.volume <= min(region.lower, 1 - region.upper)
    if close and (bisection_is_all(evidence) or region.used_up):  # No draw will come, or help.
        found.append(Estimate(sum(bounds) / 2, (bounds[1] - bounds[0]) / 12**0.5, bounds))
    return min(found, key=_length, default=Estimate())


def estimate_of(evidence: Evidence, output: str) -> Estimate:
    """The same draws serve each output, with predictions of its own."""
    if len(evidence.event.outputs) == 1:
        return estimate(evidence)
    draws = evidence.draws
    terms = {row: own[output] for row, own in enumerate(draws.outputs[: draws.resolved]) if own}
    if not terms:
        return Estimate()
    weights, densities, unexplored = (
        draws.column(name)[[*terms]] for name in ("weight", "density", "unexplored")
    )
    series = Series(*(weights, densities, *np.transpose([*terms.values()]), unexplored))
    outcomes = np.array([evidence.outcome_of(output, row) for row in terms])
    return series.estimate(outcomes, evidence.bounds_of(output))


def _length(estimate: Estimate) -> float:
    return np.inf if estimate.interval is None else estimate.interval[1] - estimate.interval[0]


def combined(series: Series, terms: Floats, bounds: Bounds) -> Estimate:
    """The terms' average and the surrogates' own forecast, each weighed by its precision.

    The average is unbiased but noisy, and the forecast is quiet but only as good as the fits. It
    counts for less the more they disagree, with each other or with the average. The interval
    covers that of each, so that it rests on neither alone, and reaches higher while a system may
    have modes that no call has met.
    """
    if len(terms) < FEWEST_TERMS:
        return Estimate()
    mean, variance, reach = weighted_average(terms, _tamed(series), series.variances)
    ends = [mean - reach, mean + reach]
    value = mean
    if series.forecasts[-1]:  # Format 0001 stored none.
        forecast, doubt = _forecast(series)
        own = max(doubt + _UNSEEN * variance, (mean - forecast) ** 2 - variance)
        value += (forecast - mean) * variance / (variance + own)
        ends += [forecast - 2 * doubt**0.5, forecast + 2 * doubt**0.5]
    unmet = _UNMET * series.unexplored[-1] * min(value, 1 - value)
    return Estimate(value, variance**0.5, (min(ends), max(ends) + unmet))


def _tamed(series: Series) -> Floats:
    """The weights, less for a draw whose fit was known beforehand to be far less sure than others.

    One such term would drown the rest. The latest fits are doubted only if their error dwarfs p,
    so that a newly met mode keeps its say.
    """
    usual = max(_lately(series.variances), _lately(series.forecasts) ** 2)
    usual = min(usual, series.variances[-FEWEST_TERMS:].max())
    return np.asarray(series.weights / np.maximum(series.variances / (_WILD**2 * usual), 1.0))


def _lately(values: Floats) -> float:
    """The median of the last third, which holds most of the weight."""
    latest = np.sort(values[2 * len(values) // 3 :])
    return float(latest[len(latest) // 2])


def weighted_average(
    terms: Floats, weights: Floats, foreseen: Floats
) -> tuple[float, float, float]:
    """The mean, its variance and half its interval.

    Each term has expectation p, and its weight and its variance were foreseen before its draw.
    The terms' own spread is too small just when a rare, large one is missing, and so when the
    average is off. The interval therefore allows for that spread and for the foreseen one on top.
    """
    shares = weights / weights.sum()
    mean, squares = float(shares @ terms), shares**2
    freedom = max(1 / squares.sum() - 1, 1)
    variances = squares @ (terms - mean) ** 2 * (freedom + 1) / freedom, squares @ foreseen
    reach = np.sqrt(sum(variances)) * stdtrit(freedom, 0.975)
    return mean, float(max(*variances, 1e-300)), float(reach)


def _forecast(series: Series) -> tuple[float, float]:
    """The mean of the latest forecasts; and their variance, within each fit and between fits."""
    shares = (series.weights / series.weights[-1]) ** _FORECAST_POWER * (series.forecasts > 0)
    shares /= np.maximum(_WILD * series.doubts / _lately(series.forecasts[shares > 0]), 1.0) ** 2
    shares /= shares.sum()
    mean = shares @ series.forecasts
    return float(mean), float(shares @ (series.doubts**2 + (series.forecasts - mean) ** 2))


def supported(found: Estimate, bounds: Bounds) -> Estimate:
    """No estimate is better than a wrong one, and a bound is never passed off as one."""
    if found.value is None or found.interval is None:
        return Estimate(reason=found.reason)
    lower, upper = bounds
    low, high = max(found.interval[0], lower), min(found.interval[1], upper)
    if upper - lower <= (found.interval[1] - found.interval[0]) and upper - lower < _TIGHT * lower:
        return Estimate((lower + upper) / 2, (upper - lower) / 12**0.5, bounds)
    if not lower < found.value < upper:
        return Estimate(reason=OUT_OF_BOUNDS)
    if (high - low) / 2 > _WIDEST * min(found.value, 1 - found.value):
        return Estimate(reason=TOO_UNSURE)
    return Estimate(found.value, found.std_error, (low, high))
