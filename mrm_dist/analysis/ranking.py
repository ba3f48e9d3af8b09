"""Which inputs move p the most, when their distributions are shifted or stretched.

Moving an input carries probability across the limit surface. The rate is an integral over that
surface, taken here over the surrogates' picture of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.surrogates.surface import secant
from mrm_dist.method.measure import to_scores
from mrm_dist.problem.cube import Cube

_LINES = 1024
_STEP = 0.01  # of a central difference, in standard deviations
_ON_THE_SURFACE = 0.1  # a margin, in scores
_LONGEST_MOVE = 0.5  # in normal space, where the edge of a support is infinitely far
_RESULTS_PER_INPUT = 5  # With fewer, the surface's slope is a guess.


@dataclass(frozen=True)
class Sensitivity:
    """The change in p, in percent, for a change of 1% in one input. Both are estimates."""

    name: str
    location: float  # The input moves up by 1% of its standard deviation.
    spread: float  # Its standard deviation grows by 1%, about the same mean.


def sensitivities(study: StudyResults) -> list[Sensitivity]:
    """The most influential input first; empty if the results cannot rank them."""
    cube = study.cube
    if len(study.results) < _RESULTS_PER_INPUT * len(cube.signs):
        return []
    try:
        with arithmetic():
            sample = _surface_sample(study)
    except FitError:  # The surrogate is too poor to aim lines at.
        return []
    with np.errstate(all="ignore"):
        if sample is None:
            return []
        points, pulls = sample
        values = cube.physical(points)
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
            if axis not in cube.seeds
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
    if (outlook := study.outlook()) is None:
        return None
    cloud, measure, steps = outlook.clouds[0], evidence.measure, _STEP * np.eye(evidence.dimension)
    lines = Lines.of(cloud.sheaves, _LINES, np.random.default_rng(study.settings.seed))

    def distance(points: Floats) -> Floats:
        """With discrete inputs passing for continuous."""
        surfaces = outlook.surfaces
        return evidence.event.distance([s.surrogate.mean(s.own.scores(points)) for s in surfaces])

    roots, misses, _ = secant(
        lambda t: -cloud.target.inward * distance(measure.scores(lines.at(t))), lines.indices
    )
    points = measure.scores(lines.at(roots)).clip(-12.0, 7.0)
    rises = np.transpose([distance(points + step) - distance(points - step) for step in steps])
    slopes = np.abs((rises * measure.scores(lines.directions)).sum(axis=1))
    met = (roots > lines.entries) & (np.abs(misses) < _ON_THE_SURFACE)
    flux = met * lines.weights * stats.norm.pdf(roots) / np.maximum(slopes, _STEP / 50)
    return points, -rises * flux[:, None] / cloud.probability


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
    sample = cube.physical(cube.measure.scores(to_scores(units)))
    low, median, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    robust, scales = (high - low) / 1.349, sample.std(axis=0)
    heavy = scales > 10 * robust
    return np.where(heavy, median, sample.mean(axis=0)), np.where(heavy, robust, scales)
