"""Ventures: calls that look for a failure mode which no result has hinted at.

Imagine many modes, each resting on a few random inputs: flat ones, and corners where those inputs
must all be bad at once. A safe result shows that each of them lies further out than itself. A
venture is the point, still predicted safe, that would push back the most of those which could yet
hold as much probability as p.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.proposal import Proposal

_IMAGINED = 256  # of each shape
_ALL = np.ones(2 * _IMAGINED, bool)
_FLAT_INPUTS, _CORNER_INPUTS = 8, 3  # at most
_CANDIDATES = 64
_STEPS = np.linspace(0.0, 1.0, 13)  # along a ray, at which the surrogate is read
_SHARE = 0.02  # of p; as for scouts, no input goes deeper than a tail that holds this
_DEPTHS = 2.5, 8.0  # the least and the most that this may be, as scores
_RADIUS = 1.6  # times that depth, for all the inputs together
_SHORT_OF_THE_LIMIT = 0.1  # in scores
# The share of the imagined modes that a call must rule out: as a rule; if it is to be made whatever
# else there is to learn; and if there is nothing else.
WORTH, MUCH, LITTLE = 0.008, 0.04, 1e-4
_LATEST = 400  # results
_BLIND_P = 2e-4  # Ventures go no deeper than for this p, until they have met a failure.
_FAINT = 0.35  # over the results: the share of p that a turn too faint for any venture may hold
_ISLAND = 30.0  # the same for an island among the safe results, once several modes have been met
_EARLY = 4  # results for each input with no order, before which the main mode is often unmet
_UNMET = 5.0  # times p: about so many ventures like the next would leave nothing to look for


def venture(turn: Turn, least: float = WORTH) -> Proposal | None:
    """For one of the limits, if that is worth a call."""
    outlook, rng = turn.outlook, turn.rng
    surface = outlook.surfaces[int(rng.integers(len(outlook.surfaces)))]
    others, medians = surface.own.scores(turn.unlearnt), np.zeros(turn.evidence.dimension)
    if (found := _Imagined(surface).best(outlook.probability, others, least, rng)) is None:
        return None
    return turn.probe(to_ranks(surface.own.placed(found[1], medians)))


def unmet(outlook: Outlook, rng: np.random.Generator) -> float:
    """The share of p that may lie in modes yet to be met. It is more if several have been."""
    shares = [0.0]
    for surface in outlook.surfaces:
        count, loose = len(surface.results), min((~surface.own.ordered).sum(), _FLAT_INPUTS)
        hidden = (_ISLAND if len(surface.design_points) > 1 else _FAINT) if loose else 0.0
        shares += [hidden / count, min((_EARLY * loose / count) ** 6, _UNMET)]
        none = surface.surrogate.points[:0]
        if found := _Imagined(surface).best(outlook.probability, none, WORTH, rng):
            shares.append(_UNMET * (found[0] - MUCH * (not surface.faceted)))
    return float(max(shares))


class _Imagined:
    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        rng, own = np.random.default_rng(2), surface.own
        flat = _directions(surface.leans, _FLAT_INPUTS, 0.4, rng)
        self._flat = flat / np.linalg.norm(flat @ own.measure.factor, axis=1)[:, None]
        self._corners = _directions(surface.leans, _CORNER_INPUTS, 0.75, rng)

    def best(
        self, p: float, pending: Floats, least: float, rng: np.random.Generator
    ) -> tuple[float, Floats] | None:
        """The share of the modes that the best venture would rule out, and its point."""
        results = self._surface.results
        if p > 0.5:
            return None
        p = p if results.fails.any() else max(p, _BLIND_P)
        safe = to_scores(results.positions[~results.fails][-_LATEST:])
        room = self._room(np.concatenate([safe, pending, np.zeros((1, safe.shape[1]))])[None], p)[0]
        if room.mean() < least:
            return None
        # A ray toward a few of the modes at once may rule them all out.
        picks = rng.choice(len(room), (_CANDIDATES, 3), p=room / room.sum())
        parts = np.concatenate([self._flat, self._corners])[picks]
        parts *= (rng.random(picks.shape) < [1, 0.6, 0.3])[..., None]
        rays = np.take_along_axis(parts, np.abs(parts).argmax(axis=1)[:, None], axis=1)[:, 0]
        points = self._furthest_safe(rays, float(np.clip(-ndtri(_SHARE * p), *_DEPTHS)))
        open_ = room > 0
        gains = np.maximum(room[open_] - self._room(points[:, None], p, open_), 0.0).sum(axis=1)
        gains /= len(room)
        best = int(np.argmax(gains))
        return (float(gains[best]), points[best]) if gains[best] > least else None

    def _room(self, groups: Floats, p: float, modes: Bools = _ALL) -> Floats:
        """From 0 to 1, how much each mode could still matter, given each group of safe points."""
        flat = log_ndtr(-(groups @ self._flat[modes[:_IMAGINED]].T).max(axis=1))
        corners = _corner_masses(groups, self._corners[modes[_IMAGINED:]])
        shares = np.hstack([flat, corners]) - np.log(p)
        return np.asarray(np.clip(1 - shares / np.log(_SHARE), 0.0, 1.0) ** 2)

    def _furthest_safe(self, rays: Floats, depth: float) -> Floats:
        surface = self._surface
        radii = np.linalg.norm(surface.own.measure.normals(rays), axis=1) / _RADIUS
        ends = rays * (depth / np.maximum(np.abs(rays).max(axis=1), radii))[:, None]
        points = ends[:, None] * _STEPS[:, None]
        margins = surface.mean(points.reshape(-1, rays.shape[1])).reshape(len(rays), -1)
        margins = np.minimum.accumulate(margins, axis=1) - _SHORT_OF_THE_LIMIT
        before, after = margins[:, :-1], margins[:, 1:]
        safe = np.clip(before / (before - after + 1e-300), 0.0, 1.0)  # the share of each step
        return np.asarray(ends * safe.mean(axis=1, keepdims=True))


def _directions(leans: Floats, most: int, weakest: float, rng: np.random.Generator) -> Floats:
    """A load that brings on one mode tends to bring on the others, so each axis leans as it has."""
    shape = _IMAGINED, len(leans)
    sizes = np.exp(rng.uniform(0.5, np.log(min(len(leans), most) + 1), (_IMAGINED, 1)))
    chosen = rng.random(shape).argsort(axis=1) < sizes.astype(int)
    signs = np.where(rng.uniform(-1, 1, shape) < leans, -1.0, 1.0)
    return np.asarray(chosen * signs * rng.uniform(weakest, 1.0, shape))


def _corner_masses(groups: Floats, corners: Floats) -> Floats:
    """The log probability left to each corner, once it is moved out past a group of safe points."""
    axes = np.argsort(corners == 0, axis=1, kind="stable")[:, :_CORNER_INPUTS]
    weights = np.take_along_axis(corners, axes, axis=1)
    used = weights != 0
    inside = np.where(used, groups[..., axes] / np.where(used, weights, 1.0), np.inf)
    reach = inside.min(axis=-1).max(axis=1).clip(0, 20)
    return np.asarray((log_ndtr(-reach[..., None] * np.abs(weights)) * used).sum(axis=-1))
