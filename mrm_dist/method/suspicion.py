"""Where the values hint that a margin falls along an axis, though no two results show it.

The guard needs a comparable pair, and a narrow dip or an interaction rarely gets one by chance.
So a quadratic plus a free curve along one axis is fitted, with no regard for the declared order.
Where it falls most surely, two calls on that line settle the matter.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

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
    grid = product(axes, _LENGTHS, _CURVES, _BENDS, _NOISES)
    priors = [_Prior(*one) for one in grid]
    stack = np.array(
        [one.covariance(points, points) + one.noise * np.eye(len(points)) for one in priors]
    )
    roots = np.linalg.cholesky(stack)
    sizes = (np.linalg.solve(stack, margins[:, None])[..., 0] @ margins) / len(points)
    surprise = len(points) * np.log(sizes) / 2 + np.log(np.einsum("kii->ki", roots)).sum(axis=1)
    best = int(np.argmin(surprise))
    prior, whiten = priors[best], np.linalg.inv(roots[best])
    least = max(_LEAST_FALL * margins.std(), limit.limit.tolerance)
    surest, pair = _SURE, None
    for base, axis in product(points[np.argsort((points**2).sum(axis=1))[:_BASES]], axes):
        line = np.tile(base, (len(_LINE), 1))
        line[:, axis] = _LINE
        explained = prior.covariance(line, points) @ whiten.T
        means = explained @ (whiten @ margins)
        falls = np.maximum.accumulate(means) - means
        if falls.max() > least:
            ends = [int(np.argmax(means[: np.argmax(falls)])), int(np.argmax(falls))]
            left = prior.covariance(line[ends], line[ends]) - explained[ends] @ explained[ends].T
            variance = sizes[best] * (left[0, 0] + left[1, 1] - 2 * left[0, 1] + 2 * prior.noise)
            if (sureness := falls.max() / np.sqrt(variance)) > surest:
                surest, pair = sureness, line[ends]
    return pair
