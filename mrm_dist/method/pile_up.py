"""Results that pile up at a threshold, as they do when a solver stops there.

A result *at* the threshold is then a failure, whichever side rounding has left it on. One that is
counted as safe would decide a box of points that all fail.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.event import Limit

_EPSILON = 64 * 2.0**-52  # what a solver's own arithmetic may leave
_SINGLE = 1e-6  # of the threshold: the same in single precision, or from an event's tolerance
_OF_SPREAD = 1e-5  # That is still small beside the output's own variation, by this factor.
_OF_ZERO = 1e-12  # of that variation, for a threshold of zero
_WIDEST = 1e9  # variation
_GAP = 1e4  # Calls that close in on a limit leave no such gap between their margins.
_APART = 0.05  # in normal scores
_MANY = 8  # results at the threshold, which are a pile wherever they lie
_MOST_COMPARED = 100


@dataclass(frozen=True)
class PileUp:
    limit: Limit
    scatter: float  # of the values at the threshold
    clearance: float  # A threshold this much safer has all of them fail.
    certain: bool  # If not, a result beyond the threshold may yet clear the suspicion.


def pile_up(
    limit: Limit, margins: Floats, scores_of: Callable[[Ints], Floats], *, discrete: bool
) -> PileUp | None:
    """Whether a result that counts as safe may be one at which the solver stopped.

    `scores_of` gives the normal scores of some results, turned so that the margin rises with them,
    and NaN for an unknown effect. If the inputs are `discrete`, a value may equal the threshold.
    """
    spread = _spread(margins)
    near = np.abs(margins) <= (band := _band(limit, spread))
    fails = limit.fails(margins)
    suspect = near & ~fails
    if not suspect.any() or (discrete and not margins[near].any()):
        return None
    if _is_stepped(limit, margins[near], margins[~near]):
        return None
    rows = np.flatnonzero(near)[-_MOST_COMPARED:]
    places = scores_of(rows)
    steps = places[:, None] - places  # from the second result to the first
    if (fails & ~near).any():  # The solver does pass the threshold, but perhaps not in every mode.
        inverted = (margins[rows, None] < margins[rows]) & suspect[rows]
        if not (certain := bool((inverted & (steps > _APART).all(axis=2)).any())):
            return None
    elif fails.any() and not _is_within_scatter(limit, margins, spread, scores_of):
        return None
    else:
        apart = (np.abs(steps) > _APART).any(axis=2)
        ordered = apart & (steps >= 0).all(axis=2)
        varied = np.ptp(margins[near]) > 0 or len(np.unique(margins[~near])) > 1
        certain = bool(varied and (ordered.any() or len(rows) >= _MANY))
    clearance = max(2 * band, 100 * np.abs(margins[near]).max()) or _OF_ZERO
    return PileUp(limit, float(np.ptp(margins[near])), float(clearance), certain)


def _spread(margins: Floats) -> float:
    """How far the output strays. Its largest value may be a stand-in for "never", like 1e30.

    One that grows through many decades far from the limit says nothing of the rounding near it.
    """
    sizes = np.abs(margins[np.isfinite(margins)])
    largest = sizes.max(initial=0.0)
    return float(np.clip(sizes[sizes < largest].max(initial=0.0), min(largest, 1e3), _WIDEST))


def _band(limit: Limit, spread: float) -> float:
    if not (size := abs(limit.threshold)):
        return _OF_ZERO * spread
    return max(min(_SINGLE * size, _OF_SPREAD * spread), _EPSILON * size)


def _is_within_scatter(
    limit: Limit, margins: Floats, spread: float, scores_of: Callable[[Ints], Floats]
) -> bool:
    """Every failure is at the threshold. Is a safe result among them, with no calls closing in?"""
    fails = limit.fails(margins)
    scatter = 10 * np.ptp(margins[fails]) + _EPSILON * (abs(limit.threshold) or spread)
    close = (scatter < margins) & (margins < min(_GAP * scatter, _OF_SPREAD * spread))
    among, closing = (
        scores_of(np.flatnonzero(rows)[-_MOST_COMPARED:])
        for rows in (~fails & (margins <= scatter), close)
    )
    return any((np.abs(place - closing) > _APART).any(axis=1).all() for place in among)


def _is_stepped(limit: Limit, near: Floats, others: Floats) -> bool:
    """Whether the output takes separate values, of which the threshold is simply one."""
    others = others[np.isfinite(others)]
    distinct = np.unique(others)
    if len(distinct) < 2 and near.any():
        return False
    if not len(distinct):  # It may be an answer of yes or no, if the other one would fail.
        return {limit.threshold, limit.threshold - limit.side} == {0, 1}
    values = limit.threshold + limit.side * np.append(distinct, 0.0)
    if 2 * len(distinct) <= len(others) or _are_whole(values):
        return True
    sizes = np.abs(values[values != 0])
    if _are_whole(sizes / 10 ** np.floor(np.log10(sizes) - 2)):  # three digits at most
        return True
    ratios = distinct / np.abs(distinct).min()
    return len(distinct) > 1 and any(_are_whole(ratios * parts) for parts in range(1, 13))


def _are_whole(values: Floats) -> bool:
    whole = np.round(values)
    exact = np.abs(values - whole) <= 1e-13 * np.abs(whole)
    return bool((exact & (np.abs(whole) < 1e9)).all())
