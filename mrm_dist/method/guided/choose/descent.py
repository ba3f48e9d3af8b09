"""A search for the first failure, for when the surrogate can imagine none.

Draws follow the surrogate, and would stay near the medians, where nothing can correct it.
"""

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores

_STARTS = 3  # results
_CANDIDATES = 16  # few, so that a wrong surrogate cannot keep choosing one spot
_STEPS = 0.2, 2.0  # the shortest and the longest, in scores
_FURTHEST = 7.0  # from the medians


def descent(limit: LimitEvidence, surface: Surface, rng: np.random.Generator) -> Floats:
    """A step from one of the results that came nearest to failing, in the limit's own scores."""
    nearest = rng.choice(np.argsort(limit.margins, kind="stable")[:_STARTS])
    start = to_scores(limit.cells[nearest].mean(axis=0))
    steps = rng.standard_normal((_CANDIDATES, len(start)))
    steps *= np.exp(rng.uniform(*np.log(_STEPS))) / np.linalg.norm(steps, axis=1, keepdims=True)
    points = start + steps
    radii = np.linalg.norm(limit.own.measure.normals(points), axis=1, keepdims=True)
    points /= np.maximum(radii / _FURTHEST, 1.0)
    return np.asarray(points[np.argmin(surface.mean(points))])
