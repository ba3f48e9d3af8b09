"""Learning: the call that takes the most off the variance of p, beside those under way.

To first order p is a weighted sum of the margins along the limit, so this is Bayesian quadrature.
"""

import numpy as np

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.guided.estimate.cloud import Cloud, evenly
from mrm_dist.method.guided.rules.turn import MOST_AHEAD, Turn
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import to_ranks
from mrm_dist.method.proposal import Proposal

_WITNESSES, _CANDIDATES, _FRESH_LINES = 512, 128, 16
_ROUGH = 0.15  # a doubt of p
_LOCAL = 2.0  # what the variance at each point is worth, beside that of their mean
_WARY = 1.2  # times the deviations
_OUTWARD = 0.125  # Candidates stray further than the failures do, since that shows the slopes.
_NEAR = 0.5  # A call off the limit shows less of it than a smooth fit expects.
_OUTPUTS_SHARE = 0.3  # of the effort, for the outputs' own estimates beside the system's
_ASIDE, _MOST_ASIDE = 0.02, 0.15  # of a point's distance from the medians
_FURTHEST = 7.5  # in scores


def learn(turn: Turn) -> Proposal | None:
    return _learn(turn, *_neediest(turn), careful=True)


def learn_roughly(turn: Turn) -> Proposal | None:
    """At random, and on fresh lines: each of the fit's own has room for few calls."""
    cloud, doubt = _neediest(turn)
    fresh = Cloud.along(cloud.target, cloud.sheaves, _FRESH_LINES, turn.rng)
    return _learn(turn, fresh, doubt, careful=False)


def _learn(turn: Turn, cloud: Cloud, doubt: float, *, careful: bool) -> Proposal | None:
    # While p is rough the limit's shape matters most, and later only its mean place.
    rough = float(np.clip(doubt / _ROUGH, 0.15, 1.0))
    reading, rng = cloud.reading, turn.rng
    doubts = cloud.weights * reading.open * (np.exp(-((reading.gaps / _WARY) ** 2) / 2) + 1e-100)
    if not doubts.any():
        return None
    witnesses = evenly(doubts, _WITNESSES, rng)
    limit = reading.limits[rng.choice(witnesses)]
    witnesses = witnesses[reading.limits[witnesses] == limit]
    appeals = doubts * np.exp(rough * _OUTWARD * np.minimum((cloud.scores**2).sum(axis=1), 200))
    rows = np.unique(evenly(appeals * (reading.limits == limit), _CANDIDATES, rng))
    # Some solvers crash just at the limit, so each crash moves the calls further off it.
    aside = min(_ASIDE * len(turn.evidence.unknown), _MOST_ASIDE)
    stretch = 1 + aside * rng.uniform(-1, 1) if aside else 1.0
    stretch += _ASIDE * (not turn.evidence.fails.any())  # so as to see a first failure
    scores = (cloud.scores[rows] * stretch).clip(-_FURTHEST, _FURTHEST)
    surface = cloud.target.surfaces[limit]
    gains = np.exp(-_NEAR * np.minimum(reading.gaps[rows] ** 2, 25))
    gains *= turn.clear_of_crashes(scores)
    if careful:
        ahead = turn.unlearnt[-MOST_AHEAD:]
        gains *= _gains(cloud, surface, witnesses, scores, ahead, rough * _LOCAL)
    else:
        gains *= rng.random(len(rows))
    return turn.probe(to_ranks(scores[np.argsort(-gains)]))


def _neediest(turn: Turn) -> tuple[Cloud, float]:
    """At random, by its doubt. An output that hardly ever fails needs little."""
    clouds, forecasts = turn.outlook.clouds, turn.outlook.forecasts
    sizes = np.array([min(one.probability, 1 - one.probability) for one in forecasts])
    needs = np.minimum([one.doubt for one in forecasts], 1.0) * np.minimum(10 * sizes / sizes[0], 1)
    needs[1:] *= _OUTPUTS_SHARE / len(clouds)
    chosen = int(evenly(needs, 1, turn.rng)[0])
    return clouds[chosen], forecasts[chosen].doubt


def _gains(
    cloud: Cloud, surface: Surface, witnesses: Ints, scores: Floats, ahead: Floats, local: float
) -> Floats:
    """For each row of scores, what a call there would explain of the witnesses' margins."""
    count, calls = len(scores), surface.own.scores(np.concatenate([scores, ahead]))
    others = np.concatenate([surface.own.scores(cloud.scores[witnesses]), calls[count:]])
    shared, among = np.split(surface.covariance(calls, others), [len(witnesses)], axis=1)
    variances = surface.surrogate.predict(surface.cells.centres(calls))[1] ** 2
    left, shared, known = variances[:count], shared[:count], shared[count:]
    if len(ahead):
        square = among[count:]
        noise = np.maximum(variances[count:] - square.diagonal(), 0) + 1e-3 * variances[count:]
        sizes, axes = np.linalg.eigh(square + np.diag(noise))
        sizes += 1e-10 - 2 * min(sizes[0], 0)  # Where a fit is all but exact, rounding shows.
        both = (axes / np.sqrt(sizes)).T @ np.hstack([among[:count].T, known])
        shared = shared - both[:, :count].T @ both[:, count:]
        left = np.maximum(left - (both[:, :count] ** 2).sum(axis=0), 1e-2 * left)
    shared = shared / cloud.reading.deviations[witnesses]
    return np.asarray((shared.mean(axis=1) ** 2 + local * (shared**2).mean(axis=1)) / left)
