"""How the probability of failure changes with the threshold, by the surrogate alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import Measure, to_scores

_OUTWARD = 0.1 * 2.0 ** np.arange(7)  # The first holds enough of a cloud's points to give a slope.
_HEIGHTS = np.concatenate([-_OUTWARD[::-1], [0.0], _OUTWARD])  # of the surrogate's mean
_LINES = 2048
_BEYOND = 1.0  # how far the heights are followed past those of the results


@dataclass(frozen=True)
class Curve:
    """Thresholds, and the normal quantile of p at each, in rising order of that."""

    thresholds: Sequence[float]
    scores: Sequence[float]

    def score(self, threshold: float) -> float:
        order = np.argsort(self.thresholds)
        return float(np.interp(threshold, *np.array([self.thresholds, self.scores])[:, order]))

    def threshold(self, score: float) -> float:
        """It stays at the curve's end for a score beyond that."""
        return float(np.interp(score, self.scores, self.thresholds))

    def bend(self, first: float, second: float) -> float:
        """Its steepest slope over its gentlest, between these scores and a little beyond."""
        slopes = np.abs(np.diff(self.thresholds)) / np.diff(self.scores)
        start, end = np.searchsorted(self.scores, sorted([first, second]))
        near = slopes[max(min(start, len(slopes)) - 2, 0) : end + 1]
        return float(near.max() / max(near.min(), 1e-300))

    def reaches(self, score: float) -> bool:
        return self.scores[0] <= score <= self.scores[-1]


def fit_curve(
    event: Event, measure: Measure, surface: Surface, results: Results, rng: np.random.Generator
) -> Curve | None:
    """A cloud gives the probability below each height of the surrogate, and the results its value.

    So it serves any surrogate, one that has learnt from the outcomes alone too.
    """
    limit, cloud = event.limits[0], Cloud.of(Target(event, measure, [surface]), _LINES, rng)
    below = surface.mean(surface.own.scores(cloud.scores)) < _HEIGHTS[:, None]
    failing, safe = below @ cloud.weights, ~below @ cloud.weights
    scores = np.where(failing <= safe, ndtri(failing), -ndtri(safe))
    valued = np.isfinite(results.margins)
    margins = _matched(surface.mean(to_scores(results.positions[valued])), results.margins[valued])
    kept: list[int] = []
    for knot in np.flatnonzero(np.isfinite(scores) & np.isfinite(margins)).tolist():
        if not kept or (scores[knot] > scores[kept[-1]] and margins[knot] > margins[kept[-1]]):
            kept.append(knot)
    if len(kept) < 2:
        return None
    return Curve((limit.threshold + limit.side * margins[kept]).tolist(), scores[kept].tolist())


def _matched(heights: Floats, margins: Floats) -> Floats:
    """The margin at each of `_HEIGHTS`: the one that has the same rank among the results."""
    heights, margins = np.sort(heights), np.sort(margins)
    span = min(_BEYOND, heights[-1] - heights[0])
    inner = np.interp([heights[0] + span, heights[-1] - span], heights, margins)
    outer = margins[[0, -1]] + (margins[[0, -1]] - inner) * _BEYOND / span
    heights = np.r_[heights[0] - _BEYOND, heights, heights[-1] + _BEYOND]
    margins = np.r_[outer[0], margins, outer[1]]
    return np.asarray(np.interp(_HEIGHTS, heights, margins, np.nan, np.nan))
