"""Design points: the likeliest failing point of each mode, by the surrogates."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.surrogates.committee import Facets
from mrm_dist.method.guided.surrogates.sample import spread_rows
from mrm_dist.method.guided.surrogates.surrogate import Fit, Surrogate, normals, slopes
from mrm_dist.method.measure import Measure

_STARTS = 16
_STEPS = 8
_LONGEST_STEP = 2.0
_ON_THE_LIMIT = 0.25  # in scores: a search must end within so short a step of crossing it
_APART = 0.6  # Points nearer each other than this are of one mode.


def design_points(surrogate: Surrogate, measure: Measure) -> Floats:
    """As independent normals, the likeliest first. Any of the fits may put one forward."""
    found = [np.empty((0, measure.dimension))]
    for fit in surrogate.fits:
        if isinstance(fit, Facets):
            modes = [(rows @ measure.factor, offsets) for rows, offsets in fit.half_spaces()]
            found.append(np.array([nearest_in_all(*mode) for mode in modes]))
        else:
            found.append(searched(fit, measure, _starts(fit, surrogate.points)))
    return distinct(np.concatenate(found))


def searched(fit: Fit, measure: Measure, starts: Floats) -> Floats:
    """Hasofer, Lind, Rackwitz and Fiessler's iteration from each start that it brings to rest."""
    points = measure.normals(starts)
    for step in range(_STEPS):
        means, gradients = slopes(fit, measure.scores(points))
        gradients = gradients @ measure.factor
        reach = ((gradients * points).sum(axis=1) - means) / ((gradients**2).sum(axis=1) + 1e-12)
        moves = (gradients * reach[:, None] - points) * (1.0 if step < 3 else 0.5)
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        points = points + moves / np.maximum(lengths / _LONGEST_STEP, 1)
    # A small margin is no proof: an output that is steep far out is scaled to be small all round.
    scores = measure.scores(points)
    means, across = fit.mean(scores), _ON_THE_LIMIT * normals(fit, scores)
    return points[means * fit.mean(scores - np.sign(means)[:, None] * across) <= 0]


def nearest_in_all(rows: Floats, offsets: Floats) -> Floats:
    """The nearest point with `rows @ point + offsets <= 0`, or NaN if there is none in reach."""
    if len(rows) == 1:  # On the plane, even if the origin is beyond it.
        point = -offsets[0] * rows[0] / (rows[0] @ rows[0] + 1e-12)
    else:  # Lawson and Hanson's least distance
        system, target = np.vstack([-rows.T, offsets]), np.append(0 * rows[0], 1.0)
        residual = system @ nnls(system, target)[0] - target
        point = residual[:-1] / max(-residual[-1], 1e-4)
    return np.where((rows @ point + offsets).max() < _ON_THE_LIMIT, point, np.nan)


def jointly(points: Sequence[Floats]) -> Floats:
    """The design point for several limits passed at once, from that of each."""
    rows = np.array(points)
    return nearest_in_all(-rows, (rows**2).sum(axis=1))


def distinct(points: Floats) -> Floats:
    points = points[np.isfinite(points).all(axis=1)]
    kept: list[int] = []
    for row in np.argsort((points**2).sum(axis=1), kind="stable").tolist():
        if not kept or np.linalg.norm(points[kept] - points[row], axis=1).min() > _APART:
            kept.append(row)
    return points[kept]


def _starts(fit: Fit, seen: Floats) -> Floats:
    """Results near the limit, and far from each other."""
    near = seen[np.argsort(np.abs(fit.mean(seen)), kind="stable")[: max(3 * len(seen) // 4, 1)]]
    return near[spread_rows(near, _STARTS)]
