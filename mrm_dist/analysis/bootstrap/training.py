"""What the network learns from: points of the two sets that the results have decided."""

import numpy as np

from mrm_dist.analysis.bootstrap.network import Network, train
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats, Ints, compiled
from mrm_dist.method.measure import to_scores

_POINTS = 20_000  # in each set (the paper's M)
_LATEST = 500  # results of each outcome


def fit_network(study: StudyResults, rng: np.random.Generator) -> tuple[Network, float]:
    """The network, and the share of its training points that it gets wrong."""
    limit = study.evidence.limits[0]
    failing, safe = limit.cells[limit.fails, 1], limit.cells[~limit.fails, 0]
    # Few uniform points come near the surface, so the results themselves are added.
    sets = (
        np.concatenate([failing[-_LATEST:], sample_below(failing, _POINTS, rng)]),
        np.concatenate([safe[-_LATEST:], 1 - sample_below(1 - safe, _POINTS, rng)]),
    )
    points = to_scores(np.concatenate(sets))
    fails = np.arange(len(points)) < len(sets[0])
    anchors = to_scores(np.concatenate([failing[-20:], safe[-20:]]))
    network = train(points, fails, anchors, rng)
    return network, network.error(points, fails)


def sample_below(corners: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Uniform points of a union of lower orthants (Karp and Luby).

    Draw in an orthant chosen by volume, and keep the point if no larger orthant holds it.
    """
    corners = corners[np.argsort(-corners.prod(axis=1))]
    corners = corners[_first_above(corners, corners) == np.arange(len(corners))]
    volumes, kept = corners.prod(axis=1), np.empty((0, corners.shape[1]))
    while len(kept) < count:
        rows = rng.choice(len(corners), 10 * count, p=volumes / volumes.sum())
        points = corners[rows] * rng.random((len(rows), corners.shape[1]))
        kept = np.concatenate([kept, points[_first_above(corners, points) == rows]])
    return kept[:count]


@compiled
def _first_above(corners: Floats, points: Floats) -> Ints:
    first = np.full(len(points), -1)
    for point in range(len(points)):
        for row in range(len(corners)):
            above = True
            for axis in range(points.shape[1]):
                above &= corners[row, axis] >= points[point, axis]
            if above:
                first[point] = row
                break
    return first
