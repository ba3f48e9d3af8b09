"""Draws: random points, mostly where the surrogates are least sure.

They are importance sampling with the surrogates as a control variate. So each gives a term whose
expectation is p, however wrong those are.
"""

import numpy as np
from scipy.special import ndtr

from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.cloud import evenly
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.measure import to_ranks
from mrm_dist.method.proposal import Proposal, Terms

_DEFENSIVE = 0.08  # the share of draws that follow the cloud alone, whatever the surrogates say
_DOUBT = 0.03  # the chance allowed that a surrogate's error is far above its own estimate
_TAIL_POWER = -1.75  # of Student's density with 2.5 degrees of freedom
_SHARING = 0.06  # So many draws for each result have the noise of one cloud in common.


def draw(turn: Turn) -> Proposal | None:
    evidence, cloud, forecast = turn.evidence, turn.outlook.clouds[0], turn.outlook.forecasts[0]
    reading, weights, p = cloud.reading, cloud.weights, cloud.probability
    if not reading.open.any():
        return None
    risks = np.maximum(reading.chances * (1 - reading.chances), ndtr(-np.abs(reading.gaps)) / 2)
    # On the commoner side the weights soon dwarf p; wariness must not send every draw there.
    damping = np.minimum(8 * cloud.masses.sum() / (weights * len(weights)), 1.0)
    wariness = _DOUBT * (1 + (reading.gaps / 2) ** 2) ** _TAIL_POWER * damping**2
    appeals = reading.open * (weights * np.sqrt(risks + wariness) + 1e-300)
    even = reading.open / reading.open.sum()
    odds = (1 - _DEFENSIVE) * appeals / appeals.sum() + _DEFENSIVE * even
    row = evenly(odds, 1, turn.rng)[0]
    noise = (1 + _SHARING * len(evidence)) * (forecast.noise * p * (1 - p)) ** 2
    chance = float(reading.chances[row])
    terms = Terms(
        evidence.region.lower,
        evidence.region.upper,
        density=float(odds[row] / weights[row]),
        seen=len(evidence),
        pending=len(evidence.pending),
        prediction=chance if cloud.target.side > 0 else 1 - chance,
        control=p - evidence.region.lower,
        weight=average.weight(evidence),
        variance=float(risks @ (weights**2 / np.maximum(odds, 1e-300))) + noise + 1e-300,
    )
    return Proposal(to_ranks(cloud.scores[row]), "draw", terms)
