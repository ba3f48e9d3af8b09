"""Scouts: a few early calls far from the centre, where the method would never look.

They show a second failure region on the side declared safe, and a mode that appears only far out
along one input. A scout is not a draw, so its error costs the interval nothing.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bracketed
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.proposal import Proposal

Tail = tuple[int, int]  # an axis, and its side: -1 toward failure, 1 away from it

_TOGETHER: Tail = (-1, 1)  # every axis at once, on the safe side
_SHARE = 0.02  # of p, in the tail beyond a scout. Solvers crash out there, so they go no deeper.
_DEPTHS = 2.5, 8.0  # as scores. No rank can tell a larger one from infinity.
_BLIND_INDEX = 3.5  # stands in for the reliability index until a failure has been seen
_FOLLOW_UP = 2.5  # a score: far enough to show a turn that matters, and no further
_SHALLOW = 0.8  # A scout that went this much less deep than is now needed is sent again.
_CALLS_EACH = 4  # One call of the budget in so many may be a scout; past `_FEW`, half as many.
_CALLS_EACH_SAFE = 16  # The same for those on the safe side, past `_FEW_SAFE`.
_FEW, _FEW_SAFE = 10, 4
_LEARNING = 6  # calls for each input that are kept from the scouts of inputs with no order


def scouts_due(evidence: Evidence, *, guided: bool, p: float | None) -> bool:
    """Whether it is roughly known how deep a scout has to go. `p` is a usable estimate, if any."""
    dimension = evidence.dimension
    if dimension == 1:
        return bracketed(evidence, 3.5) or len(evidence) > 8
    if len(evidence) > (2 + guided) * dimension + 20:
        return True
    off_diagonal = (np.ptp(evidence.positions, axis=1) > 1e-9).sum()
    return bool(off_diagonal >= dimension and (p or not guided))


def scouts(
    evidence: Evidence,
    sent: Sequence[Mapping[str, Any]],
    budget: int | None,
    reach: float,
    *,
    early: bool,
) -> Iterator[Proposal]:
    """Those still to send, given the memos of the others. If calls are few, they share tails.

    Only those toward failure go `early`: they show the slopes too, and can decide little.
    """
    dimension, calls = evidence.dimension, budget or 10**9
    deep = [memo["tails"] for memo in sent if memo.get("depth", reach) > reach - _SHALLOW]
    tails = [(axis, side) for side in (-1, 1) for axis in range(dimension)]
    visited = _covered([[*map(tuple, own)] for own in deep], len(tails))
    left = [tail for tail in tails if tail not in visited]
    unsafe, safe = ([t for t in left if t[1] == side and evidence.rising[t[0]]] for side in (-1, 1))
    together = int(_TOGETHER not in visited and evidence.rising.sum() > 1)
    total = min(calls // _CALLS_EACH, max(calls // _CALLS_EACH // 2, _FEW))
    allowance, kept = total - len(sent), min(len(safe) + together, max(total // 4, 2), total // 2)
    for_unsafe = np.clip(allowance - kept, 0, len(unsafe))
    yield from _sharing(unsafe, for_unsafe, reach, dimension)
    if early or (allowance := allowance - for_unsafe) <= 0:
        return
    if together:
        yield _scout(evidence.rising * reach / evidence.rising.sum() ** 0.5, [_TOGETHER], reach)
    most = max(calls // _CALLS_EACH_SAFE, _FEW_SAFE) - sum(own[0][1] > 0 for own in deep) + 1
    for_safe = np.clip(min(allowance, most) - together, 0, len(safe))
    yield from _sharing(safe, for_safe, reach, dimension)
    # With no effect to test, a scout only looks for modes. So do ventures, in fewer calls.
    spare = min(allowance, (calls - _LEARNING * dimension) // _CALLS_EACH - len(sent))
    for tail in [tail for tail in left if not evidence.rising[tail[0]]][: max(spare, 0)]:
        yield from _sharing([tail], 1, reach, dimension)


def _covered(sent: Sequence[Sequence[Tail]], tails: int) -> set[Tail]:
    """Of so many tails, those that need no scout. One that had to share may get a second."""
    visits = Counter(tail for own in sent for tail in own)
    if len(visits.keys() - {_TOGETHER}) < tails:
        return set(visits)
    return {tail for own in sent for tail in own if len(own) == 1 or visits[tail] > 1}


def _sharing(tails: list[Tail], count: int, reach: float, dimension: int) -> Iterator[Proposal]:
    for first in range(count):
        scores = np.zeros(dimension)
        for axis, side in tails[first::count]:
            scores[axis] = side * reach
        yield _scout(scores, tails[first::count], reach)


def _scout(scores: Floats, tails: list[Tail], reach: float) -> Proposal:
    return Proposal(to_ranks(scores), "scout", memo={"tails": [*map(list, tails)], "depth": reach})


def follow_up(evidence: Evidence, tail: Tail) -> tuple[int, Floats]:
    """The likeliest failure's row, and where to move it to see if a tail's disorder reaches it."""
    scores = to_scores(evidence.positions)
    rarer = evidence.fails if evidence.fails.any() else ~evidence.fails
    radii = np.linalg.norm(evidence.measure.normals(scores), axis=1)
    row = int(np.argmin(np.where(rarer, radii, np.inf)))
    ranks, (axis, side) = evidence.positions[row].copy(), tail
    moved = np.flatnonzero(evidence.rising) if tail == _TOGETHER else np.array([axis])
    reach = np.maximum(_FOLLOW_UP / np.sqrt(len(moved)), side * scores[row, moved] + 0.5)
    ranks[moved] = to_ranks(side * reach)
    return row, ranks


def depth(evidence: Evidence, p: float | None = None) -> float:
    """The score beyond which a region cannot hold more than a few percent of p."""
    lower, upper = evidence.bounds
    p = p or float(ndtr(-min(_rough_index(limit) for limit in evidence.limits)))
    return float(np.clip(-ndtri(_SHARE * min(max(p, lower), upper)), *_DEPTHS))


def _rough_index(limit: LimitEvidence) -> float:
    """The distance to the limit, by a plane through the results nearest to it."""
    if not limit.fails.any():
        return _BLIND_INDEX
    points = limit.own.measure.normals(to_scores(limit.cells.mean(axis=1)))
    nearest_failure = float(np.linalg.norm(points[limit.fails], axis=1).min())
    usable, dimension = np.isfinite(limit.margins), points.shape[1]
    points, margins = points[usable], limit.margins[usable]
    if len(np.unique(margins)) <= 2:  # Between a limit along one axis, and one along the diagonal.
        return float(nearest_failure / dimension**0.25)
    anchor = np.argmin(np.abs(margins))
    steps, rises = points - points[anchor], margins - margins[anchor]
    weights = 1 / (1 + (steps**2).sum(axis=1))
    slopes = np.linalg.lstsq(steps * weights[:, None], rises * weights)[0]
    index = (margins[anchor] - slopes @ points[anchor]) / (np.linalg.norm(slopes) + 1e-300)
    return float(np.clip(index, nearest_failure / (2 * dimension) ** 0.5, nearest_failure))
