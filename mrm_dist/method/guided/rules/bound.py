"""Which limit's bounds a probe serves, and which of the two."""

import numpy as np

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.rules.probes import Prober
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.measure import to_ranks
from mrm_dist.method.proposal import Proposal
from mrm_dist.method.strategy import Goal

_LOWER_BOUND_FAVOUR = 0.25  # a power of the upper bound over p


def bound(turn: Turn) -> Proposal | None:
    """The best probe of one limit, unless none would decide anything.

    That leaves free the inputs that the limit does not rest on, so others are probed with them.
    """
    evidence, rng, p = turn.evidence, turn.rng, turn.outlook.probability
    scores, failing = np.full(evidence.dimension, np.nan), None
    for index in _by_need(evidence, rng):
        limit = evidence.limits[index]
        fixed = limit.own.scores(scores)
        if not np.isnan(fixed[limit.own.ordered]).any():
            continue
        prober = Prober(turn, limit, *turn.outlook.views[index])
        if failing is None:
            found = prober.best(_stakes(turn.goal, p, limit.region.upper / prober.probability))
        else:
            found = prober.best_beside(fixed, failing)
        if found.worth > 0:
            scores, failing = limit.own.placed(found.point, scores), found.failing
    return None if failing is None else turn.probe(to_ranks(np.nan_to_num(scores)))


def has_bounds(evidence: Evidence) -> list[int]:
    """The limits whose regions a probe could still cut."""
    return [
        index
        for index, limit in enumerate(evidence.limits)
        if not (limit.region.used_up or limit.limit.noisy)
        and (limit.own.ordered.all() or limit.region.volume < 1)
    ]


def _by_need(evidence: Evidence, rng: np.random.Generator) -> list[int]:
    """In a random order that favours the widest bounds."""
    indices = has_bounds(evidence)
    widths = [evidence.limits[index].region.volume for index in indices]
    return [indices[place] for place in np.argsort(rng.exponential(size=len(widths)) / widths)]


def _stakes(goal: Goal, p: float, looseness: float) -> dict[bool, float]:
    """What a unit of volume is worth, if decided as failing and as safe."""
    if goal.decide is not None:
        return {p > goal.decide: 1.0}
    if goal.narrow:
        return {True: 1.0, False: 1.0}
    # Volume alone would neglect the lower bound whenever the upper one is far above p.
    return {True: looseness**_LOWER_BOUND_FAVOUR, False: 1.0}
