"""Ventures: calls that look for a failure mode which no result has hinted at.

Imagine many flat modes, each resting on a few random inputs. A safe result shows that every one of
them lies further out than itself. A venture is the point, still predicted safe, that would push
back the most of those which could yet hold as much probability as p.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores

_IMAGINED = 400
_CANDIDATES = 96
_STEPS = np.linspace(0.0, 1.0, 13)  # along a ray, at which the surrogate is read
_SHARE = 0.02  # of p; as for scouts, no input goes deeper than a tail that holds this
_RADIUS = 1.6  # times that depth, for all the inputs together
_SHORT_OF_THE_LIMIT = 0.1  # in scores
_WORTH = 0.012  # the least share of the imagined modes that a call must rule out
_LATEST = 400  # results


class Ventures:
    def __init__(self, limit: LimitEvidence, p: float, seed: int) -> None:
        self._limit = limit
        self._p = p
        self._depth = float(np.clip(-ndtri(_SHARE * p), 2.5, 8.0))
        modes = self._directions(_IMAGINED, np.random.default_rng([seed, 2]))
        self._modes = modes / np.linalg.norm(modes @ limit.own.measure.factor, axis=1)[:, None]

    def best(self, surface: Surface, pending: Floats, rng: np.random.Generator) -> Floats | None:
        """In the limit's own scores; None if no venture is worth a call."""
        limit = self._limit
        safe = to_scores(limit.cells[~limit.fails][-_LATEST:].mean(axis=1))
        seen = np.concatenate([safe, pending, np.zeros((1, safe.shape[1]))])
        open_now = self._room((seen @ self._modes.T).max(axis=0))
        if open_now.mean() < _WORTH:
            return None
        # A ray toward a few of the modes at once may rule them all out.
        picks = rng.choice(_IMAGINED, (_CANDIDATES, 3), p=open_now / open_now.sum())
        rays = (self._modes[picks] * (rng.random(picks.shape) < [1, 0.6, 0.3])[..., None]).sum(
            axis=1
        )
        points = self._furthest_safe(surface, rays + 1e-9)
        gains = np.maximum(open_now - self._room(points @ self._modes.T), 0.0).mean(axis=1)
        return np.asarray(points[np.argmax(gains)]) if gains.max() > _WORTH else None

    def _room(self, cleared: Floats) -> Floats:
        """From 0 to 1, how much a mode could still matter that is known to lie beyond this."""
        shares = np.log(np.maximum(ndtr(-cleared), 1e-300) / self._p)
        return np.clip(1 - shares / np.log(_SHARE), 0.0, 1.0) ** 2

    def _directions(self, count: int, rng: np.random.Generator) -> Floats:
        """Toward failure along the ordered axes, and either way along the others."""
        ordered = self._limit.own.ordered
        dimension = len(ordered)
        sizes = np.exp(rng.uniform(0.4, np.log(min(dimension, 8) + 1), (count, 1))).astype(int)
        chosen = rng.random((count, dimension)).argsort(axis=1) < sizes
        signs = np.where(ordered, -1.0, rng.choice([-1.0, 1.0], (count, dimension)))
        return np.asarray(chosen * signs * rng.uniform(0.4, 1.0, (count, dimension)))

    def _furthest_safe(self, surface: Surface, rays: Floats) -> Floats:
        radii = np.linalg.norm(self._limit.own.measure.normals(rays), axis=1) / _RADIUS
        ends = rays * (self._depth / np.maximum(np.abs(rays).max(axis=1), radii))[:, None]
        points = ends[:, None] * _STEPS[:, None]
        margins = surface.mean(points.reshape(-1, rays.shape[1])).reshape(len(rays), -1)
        margins = np.minimum.accumulate(margins, axis=1) - _SHORT_OF_THE_LIMIT
        shares = [np.interp(0.0, -along, _STEPS) for along in margins]
        return np.asarray(ends * np.array(shares)[:, None])
