"""Scouts: a few early calls far from the centre, where the method would never look.

They show a second failure region on the side declared safe, and a mode that appears only far out
along one input. A scout is not a draw, so its error costs the interval nothing.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bracketed
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.strategy import Proposal

Tail = tuple[int, int]  # an axis, and its side: -1 toward failure, 1 away from it

_TOGETHER: Tail = (-1, 1)  # every axis at once, on the safe side
_SHARE = 0.02  # of p, in the tail beyond a scout. Solvers crash out there, so they go no deeper.
_DEPTHS = 2.5, 8.0  # as scores. No rank can tell a larger one from infinity.
_BLIND_INDEX = 3.5  # stands in for the reliability index until a failure has been seen
_FOLLOW_UP = 2.5  # a score: far enough to show a turn that matters, and no further


def scouts_due(evidence: Evidence) -> bool:
    """Whether the results show the slopes, and so roughly how deep a scout has to go."""
    dimension = evidence.dimension
    if dimension == 1:
        return bracketed(evidence, 3.5) or len(evidence) > 8
    if len(evidence) > 2 * dimension + 20:
        return True
    return bool((np.ptp(evidence.positions, axis=1) > 1e-9).sum() >= dimension)


def covered(sent: Sequence[Sequence[Tail]], tails: int) -> set[Tail]:
    """Of so many tails, those that need no scout. One that had to share may get a second."""
    visits = Counter(tail for own in sent for tail in own)
    if len(visits.keys() - {_TOGETHER}) < tails:
        return set(visits)
    return {tail for own in sent for tail in own if len(own) == 1 or visits[tail] > 1}


def scouts(evidence: Evidence, visited: Collection[Tail], allowance: int) -> Iterator[Proposal]:
    """The scouts still to send. If fewer are allowed than there are tails, each takes several."""
    reach = depth(evidence)
    unsafe, safe = (
        [(axis, side) for axis in range(evidence.dimension) if (axis, side) not in visited]
        for side in (-1, 1)
    )
    if allowance > 0 and _TOGETHER not in visited and (count := evidence.rising.sum()) > 1:
        allowance -= 1
        yield _scout(evidence.rising * reach / np.sqrt(count), [_TOGETHER])
    # Unsafe tails show the modes, and show them best one at a time.
    for_unsafe = min(len(unsafe), max(allowance - len(safe), -(-2 * allowance // 3)))
    for tails, count in (unsafe, for_unsafe), (safe, min(len(safe), allowance - for_unsafe)):
        for first in range(count):
            scores = np.zeros(evidence.dimension)
            for axis, side in tails[first::count]:
                scores[axis] = side * reach
            yield _scout(scores, tails[first::count])


def _scout(scores: Floats, tails: list[Tail]) -> Proposal:
    return Proposal(to_ranks(scores), "scout", memo={"tails": [list(tail) for tail in tails]})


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


def depth(evidence: Evidence) -> float:
    """The score beyond which a region cannot hold more than a few percent of p."""
    lower, upper = evidence.bounds
    p = float(ndtr(-min(_rough_index(limit) for limit in evidence.limits)))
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
