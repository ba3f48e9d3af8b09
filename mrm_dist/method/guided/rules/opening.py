"""The opening: points that can all run at once, and that show the slopes and bracket p together.

Along the axes that have a direction they lie on a shell, where the orthant beyond each point has
the same probability. So none of them can decide another.
"""

import numpy as np
from scipy.special import log_ndtr

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import diagonal_done, next_on_diagonal
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.rules.turn import first_free
from mrm_dist.method.guided.surrogates.sample import has_slope
from mrm_dist.method.measure import to_ranks
from mrm_dist.method.proposal import Proposal

_INDEX = 3.3  # a guess at the reliability index
_ODDS_RATIO = 3.5  # A surrogate soon does better than bisection, so the diagonal ends early.
_CANDIDATES = 64


def is_over(evidence: Evidence, budget: int | None) -> bool:
    """Whether the results can guide a surrogate."""
    dimension = max(len(limit.own.axes) for limit in evidence.limits)
    wanted = dimension + 2 + 0.5 * evidence.unordered.sum()
    if len(evidence) < min(wanted, (budget or np.inf) / 3):
        return False
    return _has_slope(evidence) or (
        len(evidence) > 2 * wanted if not evidence.rising.any() else _is_bracketed(evidence)
    )


def opening(evidence: Evidence, running: Floats, rng: np.random.Generator) -> Proposal | None:
    """An output that says only pass or fail is first bisected along the diagonal."""
    rising = evidence.rising
    if not (len(evidence) or len(evidence.pending) or len(evidence.unknown)):
        return Proposal(to_ranks(-_INDEX * rising / max(rising.sum(), 1) ** 0.5), "diagonal")
    if rising.any() and not (_has_slope(evidence) or _is_bracketed(evidence)):
        step = next_on_diagonal(evidence, eager=False)
        if step and [*evidence.event.order.apart(step.ranks[None], running)]:
            return step
    return first_free(evidence, _shell(evidence, rng), running)


def _has_slope(evidence: Evidence) -> bool:
    return any(has_slope(limit.margins) for limit in evidence.limits)


def _is_bracketed(evidence: Evidence) -> bool:
    """Many results on both sides do as well as a bisection."""
    plenty = min(evidence.fails.sum(), (~evidence.fails).sum()) > evidence.dimension + 2
    return bool(plenty) or diagonal_done(evidence, _ODDS_RATIO)


def _shell(evidence: Evidence, rng: np.random.Generator) -> Floats:
    """Rows of ranks. The shell moves on for as long as all the results fall on one side of it."""
    rising, fails = evidence.rising, evidence.fails
    scores = rng.standard_normal((_CANDIDATES, evidence.dimension))
    depths = -np.log(evidence.positions[:, rising].clip(1e-300)).sum(axis=1)
    depth = -rising.sum() * log_ndtr(-_INDEX / max(rising.sum(), 1) ** 0.5)
    if fails.any():
        depth = min(depth, depths[fails].min() * (0.5 if fails.all() else 1.0))
    elif len(fails) > 2 and not _has_slope(evidence):
        depth = max(depth, 1.3 * np.median(depths[-8:]))
    ranks = to_ranks(scores * (1 + 1.6 / evidence.dimension**0.5))
    logs = log_ndtr(scores[:, rising])
    ranks[:, rising] = np.exp(-depth * logs / logs.sum(axis=1, keepdims=True))
    return ranks.clip(1e-15, 1 - 1e-15)
