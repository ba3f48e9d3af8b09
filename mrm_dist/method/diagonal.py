"""The paper's start: bisect the cube's diagonal, where each call decides the most."""

import math
from itertools import pairwise

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.proposal import Proposal

_AT_ONCE = 6  # under eager dispatch; more would reach tails too deep to matter
_MOST_ERRORS = 4  # A simulator that cannot run here may still run off the diagonal.
_DEEP = 2**-8  # Most diagonals have met both outcomes by here.
_ENDS = 1e-22, 1 - 2.0**-52  # Beyond these ranks lies nothing that a float could tell from 0 or 1.
_UNORDERED_ENDS = 2**-11, 1 - 2**-11  # The failures may well lie off the diagonal.


def bisection_is_all(evidence: Evidence) -> bool:
    """With one input the diagonal is the whole cube, and without noise nothing beats bisection."""
    lone = evidence.lone
    plain = lone is not None and lone.own.ordered.all() and not lone.limit.tolerance
    return bool(plain and evidence.dimension == 1)


def diagonal_done(evidence: Evidence, odds_ratio: float = 1.5) -> bool:
    """Whether the crossing is bracketed to this ratio of odds, or is not to be found."""
    if bisection_is_all(evidence):
        return _barred(evidence)
    if not evidence.rising.any():  # The diagonal is a single point, at the medians.
        return bool(len(evidence) or evidence.open_diagonal)
    return bool(len(evidence.draws)) or bracketed(evidence, odds_ratio) or _barred(evidence)


def bracketed(evidence: Evidence, odds_ratio: float) -> bool:
    low, high = evidence.bracket
    return high * (1 - low) <= odds_ratio * low * (1 - high)


def _barred(evidence: Evidence) -> bool:
    """Whether errors stand in the way of the crossing, or it has not come by the diagonal's end."""
    low, high = evidence.bracket
    errors = sum(
        low < step < high and point_id in evidence.unknown
        for point_id, step in evidence.open_diagonal.items()
    )
    ends = _UNORDERED_ENDS if evidence.unordered.any() else _ENDS
    return errors >= _MOST_ERRORS or high < ends[0] or low > ends[1]


def next_on_diagonal(evidence: Evidence, eager: bool) -> Proposal | None:
    """The middle of the widest untried stretch of the bracket, or None to wait for a result."""
    if step_aside := _step_aside(evidence):
        return step_aside
    low, high = evidence.bracket
    tried = {i: step for i, step in evidence.open_diagonal.items() if low < step < high}
    errors = {step for i, step in tried.items() if i in evidence.unknown}
    if len(tried) - len(errors) >= (_AT_ONCE if eager else 1):
        return None

    def width(stretch: tuple[float, float]) -> float:
        start, end = stretch
        if start > 0 and end < 1:
            return _log_odds(end) - _log_odds(start)
        # An open end counts for less past an error, and upward since failures are rare.
        if start == 0:
            return 0.7 if end in errors else 1.4
        return 0.35 if start in errors else 0.7

    start, end = max(pairwise(sorted({low, high, *tried.values()})), key=width)
    return Proposal(_on_diagonal(evidence, _middle(start, end)), "diagonal")


def _on_diagonal(evidence: Evidence, step: float) -> Floats:
    """Inputs with no common direction stay at their medians."""
    return np.where(evidence.rising, step, 0.5)


def _step_aside(evidence: Evidence) -> Proposal | None:
    """Before following a single outcome into the far corner, take one step along each axis.

    On the diagonal a wrong effect can cancel the right ones, and the bounds would then close on
    0 or 1 with no contradiction in sight. A step along its own axis shows it.
    """
    low, high = evidence.bracket
    axis = (evidence.memo or {}).get("aside", 0)
    if evidence.dimension in (1, axis) or evidence.unordered.any():
        return None
    if low == 0 and high <= _DEEP:
        step, further = high, high / 8
    elif high == 1 and 1 - low <= _DEEP:
        step, further = low, 1 - (1 - low) / 8
    else:
        return None
    ranks = _on_diagonal(evidence, step)
    ranks[axis] = further
    return Proposal(ranks, "probe", memo={"aside": axis + 1})


def _middle(start: float, end: float) -> float:
    if start == 0:
        return _toward_zero(end)
    if end == 1:
        return 1 - _toward_zero(1 - start)
    return 1 / (1 + math.exp(-(_log_odds(start) + _log_odds(end)) / 2))


def _toward_zero(step: float) -> float:
    """Halve as the paper does, then stride: p = 1e-15 should not cost fifty calls."""
    return step / 2 if step > _DEEP else step / 16


def _log_odds(step: float) -> float:
    return math.log(step / (1 - step))
