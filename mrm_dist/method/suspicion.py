"""Where the values hint that a margin falls along an axis, though no two results show it.

The guard needs a comparable pair, and a narrow dip or an interaction rarely gets one by chance.
So a quadratic plus a free curve along one axis is fitted, with no regard for the declared order.
Where it falls most surely, two calls on that line settle the matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mrm_dist.method.arrays import Floats
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores

ROUNDS = 24, 32, 42, 54, 80, 120  # the numbers of results at which to look
_RESULTS_PER_AXIS = 5  # With fewer, the fit says nothing.
_LINE = np.linspace(-2.5, 2.5, 26)  # scores; a fall further out is for scouts to find
_BASES = 16  # the likeliest results, through which the lines pass
_LENGTHS = 0.35, 0.9  # of the curve's features, in scores
_CURVES = 0.003, 0.1  # its variance, and the next two, over that of a linear term
_BENDS = 1e-5, 0.01
_NOISES = 1e-6, 1e-3
_SURE = 1.5  # standard deviations by which the fit must fall
_LEAST_FALL = 0.02  # of the margins' standard deviation


@dataclass(frozen=True)
class _Prior:
    axis: int
    length: float
    curve: float
    bend: float
    noise: float

    def covariance(self, points: Floats, others: Floats) -> Floats:
        dots = points @ others.T
        gaps = np.subtract.outer(points[:, self.axis], others[:, self.axis]) / self.length
        return np.asarray(25 + dots + self.bend * dots**2 + self.curve * np.exp(-(gaps**2) / 2))


def suspicious_pair(limit: LimitEvidence, count: int) -> Floats | None:
    """Two points, in own scores, whose order the study's first `count` results put in doubt."""
    usable = np.isfinite(limit.margins) & (limit.arrivals < count)
    points, margins = to_scores(limit.cells[usable].mean(axis=1)), limit.margins[usable]
    axes = np.flatnonzero(limit.own.ordered).tolist()
    if len(np.unique(margins)) < _RESULTS_PER_AXIS * points.shape[1] or not axes:
        return None
    prior, whiten, size = _likeliest(points, margins, axes)
    least = max(_LEAST_FALL * margins.std(), limit.limit.tolerance)
    surest, pair = _SURE, None
    bases, weights = points[np.argsort((points**2).sum(axis=1))[:_BASES]], whiten @ margins @ whiten
    for axis in axes:
        lines = np.repeat(bases[:, None], len(_LINE), axis=1)
        lines[..., axis] = _LINE
        means = prior.covariance(np.concatenate(lines), points) @ weights
        means = means.reshape(len(bases), -1)
        falls = np.maximum.accumulate(means, axis=1) - means
        for row in np.flatnonzero(falls.max(axis=1) > least):
            foot = int(np.argmax(falls[row]))
            ends = lines[row, [int(np.argmax(means[row, :foot])), foot]]
            explained = prior.covariance(ends, points) @ whiten.T
            left = prior.covariance(ends, ends) - explained @ explained.T
            variance = size * (left[0, 0] + left[1, 1] - 2 * left[0, 1] + 2 * prior.noise)
            if (sureness := falls[row, foot] / np.sqrt(variance)) > surest:
                surest, pair = sureness, ends
    return pair


def _likeliest(points: Floats, margins: Floats, axes: list[int]) -> tuple[_Prior, Floats, float]:
    """The prior, the inverse root of its covariance, and the factor that fits it to the margins."""

    def fitted(prior: _Prior) -> tuple[float, _Prior, Floats, float]:
        covariance = prior.covariance(points, points) + prior.noise * np.eye(len(points))
        root = cholesky(covariance, lower=True, check_finite=False)
        size = float(np.mean(solve_triangular(root, margins, lower=True, check_finite=False) ** 2))
        return len(points) * np.log(size) / 2 + np.log(root.diagonal()).sum(), prior, root, size

    def best(*choices: Sequence[Any]) -> tuple[float, _Prior, Floats, float]:
        return min((fitted(_Prior(*one)) for one in product(*choices)), key=itemgetter(0))

    # The axis first, with a curve large enough to show; then the rest, which each axis shares.
    axis = best(axes, _LENGTHS, _CURVES[-1:], _BENDS, _NOISES[:1])[1].axis
    _, prior, root, size = best([axis], _LENGTHS, _CURVES, _BENDS, _NOISES)
    return prior, np.asarray(np.linalg.inv(root), float), size
