"""Which inputs move p the most, when their distributions are shifted or stretched.

Moving an input carries probability across the limit surface. The rate is an integral over that
surface, taken here over the surrogates' picture of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from mrm_dist.analysis.forecast import decided, fit_outlook, physical
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.event import Event
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.outlook import arithmetic
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.guided.predict.surrogate import normals
from mrm_dist.method.measure import to_scores
from mrm_dist.problem.cube import Cube

_LINES = 1021
_STEP = 0.01  # of a central difference, in standard deviations
_BAND = 0.1  # in scores, on each side of the surface
_LONGEST_MOVE = 0.5  # in normal space, where the edge of a support is infinitely far
_RESULTS_PER_INPUT = 5  # With fewer, the surface's slope is a guess.


@dataclass(frozen=True)
class Sensitivity:
    """The change in p, in percent, for a change of 1% in one input. Both are estimates."""

    name: str
    location: float  # The input moves up by 1% of its standard deviation.
    spread: float  # Its standard deviation grows by 1%, about the same mean.


def rank(study: StudyResults) -> list[Sensitivity]:
    """The most influential input first; empty if the results cannot rank them."""
    cube = study.cube
    if len(study.results) < _RESULTS_PER_INPUT * len(cube.signs):
        return []
    with arithmetic():
        try:
            sample = _surface_sample(study)
        except (ArithmeticError, ValueError):  # The surrogate is too poor to aim lines at.
            sample = None
        if sample is None:
            return []
        points, pulls = sample
        values = physical(cube, points)
        centres, scales = _centres_and_scales(cube)

        def rate(axis: int, stretch: bool) -> float:
            if cube.marginals[axis].discrete:  # Its values cannot move, so its normal score does.
                speed = points[:, axis] if stretch else cube.signs[axis]
                return float(np.sum(pulls[:, axis] * speed))
            speed = values[:, axis] - centres[axis] if stretch else scales[axis]
            return float(np.sum(pulls * _velocity(cube, points, values, axis, speed)))

        found = [
            Sensitivity(name, rate(axis, stretch=False), rate(axis, stretch=True))
            for axis, name in enumerate(cube.problem.names)
        ]
    if not np.isfinite([(item.location, item.spread) for item in found]).all():
        return []
    return sorted(found, key=lambda item: -max(abs(item.location), abs(item.spread)))


def _surface_sample(study: StudyResults) -> tuple[Floats, Floats] | None:
    """Points of the surface, and how log p changes as the inputs near each move along each axis."""
    evidence, summary = study.evidence, study.summary
    if bisection_is_all(evidence) and summary.lower > 0:  # The surface is between the bounds.
        middle = np.full((1, 1), (summary.lower + summary.upper) / 2)
        return to_scores(middle), -stats.norm.pdf(to_scores(middle)) / middle
    if (outlook := fit_outlook(study)) is None:
        return None
    if not isinstance(lines := outlook.sampler, Lines):
        return _near_the_surface(evidence.event, outlook.surfaces, lines)
    surface, scores = outlook.surfaces[0], evidence.measure.scores
    bases, weights = lines.sample(_LINES, np.random.default_rng(study.settings.seed))
    steps = lines.cross(surface, bases, decided(study, len(evidence))).middle
    p = weights @ ndtr(steps) / (1.0 if lines.probability <= 0.5 else weights.sum())
    points = np.clip(scores(bases + np.outer(steps, lines.direction)), -12.0, 7.0)
    rises = np.maximum(normals(surface.surrogate, points), 1e-9)
    flux = weights * stats.norm.pdf(steps) / (rises @ scores(lines.direction))
    return points, -rises * flux[:, None] / p


def _near_the_surface(
    event: Event, surfaces: Sequence[Surface], cloud: Cloud
) -> tuple[Floats, Floats]:
    """The cloud's points in a thin band stand in for points of the surface itself."""

    def distance(points: Floats) -> Floats:
        return event.distance([s.surrogate.mean(s.own.scores(points)) for s in surfaces])

    near = np.abs(distance(cloud.scores)) < _BAND
    points, steps = cloud.scores[near], _STEP * np.eye(cloud.scores.shape[1])
    rises = np.transpose([distance(points + step) - distance(points) for step in steps]) / _STEP
    flux = cloud.weights[near] / (2 * _BAND)
    return points, -rises * flux[:, None] / cloud.probabilities[0]


def _velocity(cube: Cube, points: Floats, values: Floats, axis: int, speed: Floats) -> Floats:
    """How the points move in normal space when one physical input moves at this speed."""
    step = np.zeros_like(values)
    step[:, axis] = _STEP * speed
    ahead, behind = (to_scores(cube.locate(values + s).position) for s in (step, -step))
    reach = points - _LONGEST_MOVE, points + _LONGEST_MOVE
    return np.nan_to_num(np.clip(ahead, *reach) - np.clip(behind, *reach)) / (2 * _STEP)


def _centres_and_scales(cube: Cube) -> tuple[Floats, Floats]:
    """Means and standard deviations; from the quartiles where tails are too heavy for those."""
    units = stats.qmc.Sobol(len(cube.signs), scramble=False).random(1024) + 0.5 / 1024
    sample = physical(cube, cube.measure.scores(to_scores(units)))
    low, median, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    robust, scales = (high - low) / 1.349, sample.std(axis=0)
    heavy = scales > 10 * robust
    return np.where(heavy, median, sample.mean(axis=0)), np.where(heavy, robust, scales)
