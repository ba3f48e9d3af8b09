"""The first calls of a study that has no threshold yet, and the one that they suggest."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.measure import to_ranks, to_scores

_CLEAR = 1e-7  # the share by which a corner's box exceeds what it must, to cover rounding
_UNEQUAL = 1.15  # Inputs rarely matter equally, so the diagonal meets the level this much later.
_OFF_THE_DIAGONAL = 3  # points, where some effect is unknown
_TRIES = 200


def opening(evidence: Evidence, probability: float, seed: int) -> Iterator[Floats]:
    """The medians, and where the level would be if the output were a plane."""
    score, rising = float(ndtri(probability)), evidence.rising
    yield np.full(evidence.dimension, 0.5)
    if evidence.dimension == 1 and rising.all():  # The corners are all but on the level.
        yield to_ranks(np.full(1, score / 2))
    elif rising.any():
        yield to_ranks(rising * _UNEQUAL * score / np.sqrt(rising.sum()))
    if evidence.unordered.any():
        points = _around(evidence, probability, np.random.default_rng([seed, 0, 4]))
        yield from (next(points) for _ in range(_OFF_THE_DIAGONAL))


def corners(evidence: Evidence, probability: float) -> list[Floats]:
    """Two points whose values bound the level by themselves; the second is far out in the tails.

    The first has a box of just the rarer outcome's probability. The tails beyond the second add
    up to that, which by Boole's inequality is enough under any dependence.
    """
    if not evidence.rising.all():
        return []
    rare, dimension = min(probability, 1 - probability), evidence.dimension
    steps = (rare * (1 + _CLEAR)) ** (1 / dimension), rare * (1 - _CLEAR) / dimension
    return [np.full(dimension, step if probability <= 0.5 else 1 - step) for step in steps]


def toward_a_third_value(
    evidence: Evidence, probability: float, ranks: Floats, values: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """Halfway between the nearest results that differ: only a jump has no new value there."""
    if len(np.unique(values)) > 1:
        scores = to_scores(ranks)
        gaps = np.where(values[:, None] != values, cdist(scores, scores), np.inf)
        yield to_ranks(scores[[*np.unravel_index(np.argmin(gaps), gaps.shape)]].mean(axis=0))
    yield from _around(evidence, probability, rng)


def first_threshold(guesses: Floats, values: Floats, downward: bool) -> float:
    """Just short of the guess that is furthest toward the rarer outcome, so both have been seen."""
    sign = -1 if downward else 1
    seen = np.unique(sign * values)
    last = max(int(np.searchsorted(seen, (sign * guesses).max())), 1)
    return float(sign * (0.95 * seen[last] + 0.05 * seen[last - 1]))


def _around(evidence: Evidence, probability: float, rng: np.random.Generator) -> Iterator[Floats]:
    """Random points a little further out than the level, and on its side where that is known."""
    score = float(ndtri(probability))
    for _ in range(_TRIES):
        point = rng.standard_normal(evidence.dimension)
        point = np.where(evidence.rising, np.copysign(point, score), point)
        yield to_ranks(point / np.linalg.norm(point) * (abs(score) + rng.uniform(0, 1)))
