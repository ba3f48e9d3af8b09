"""Which inputs move p the most, when their distributions are shifted or stretched.

Moving an input carries probability across the limit surface. The rate is an integral over that
surface, taken here where random lines cross the surrogate's picture of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from mrm_dist.analysis.forecast import fit_forecast, physical
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.space import to_normal
from mrm_dist.method.guided.strategy import arithmetic
from mrm_dist.problem.cube import Cube

_LINES = 1021
_STEP = 0.01  # of a central difference, in standard deviations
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
    if study.fails.all() or not study.fails.any():
        return None
    if len(study.cube.signs) == 1:  # The surface is a single point, between the bounds.
        middle = np.full((1, 1), (study.summary.lower + study.summary.upper) / 2)
        return to_normal(middle), -stats.norm.pdf(to_normal(middle)) / middle
    if (forecast := fit_forecast(study, len(study.results))) is None:
        return None
    rng = np.random.default_rng(study.settings.seed)
    lines = forecast.aim(rng)
    bases, weights = lines.sample(_LINES, rng)
    steps = forecast.cross(lines, bases).middle
    p = weights @ ndtr(steps) / (1.0 if lines.probability <= 0.5 else weights.sum())
    points = np.clip(bases + np.outer(steps, lines.direction), -12.0, 7.0)
    normals = forecast.normals(points)
    flux = weights * stats.norm.pdf(steps) / (normals @ lines.direction)
    return points, -normals * flux[:, None] / p


def _velocity(cube: Cube, points: Floats, values: Floats, axis: int, speed: Floats) -> Floats:
    """How the points move in normal space when one physical input moves at this speed."""
    step = np.zeros_like(values)
    step[:, axis] = _STEP * speed
    ahead, behind = (to_normal(cube.locate(values + s).position) for s in (step, -step))
    reach = points - _LONGEST_MOVE, points + _LONGEST_MOVE
    return np.nan_to_num(np.clip(ahead, *reach) - np.clip(behind, *reach)) / (2 * _STEP)


def _centres_and_scales(cube: Cube) -> tuple[Floats, Floats]:
    """Means and standard deviations; from the quartiles where tails are too heavy for those."""
    units = stats.qmc.Sobol(len(cube.signs), scramble=False).random(1024) + 0.5 / 1024
    sample = physical(cube, to_normal(units))
    low, median, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    robust, scales = (high - low) / 1.349, sample.std(axis=0)
    heavy = scales > 10 * robust
    return np.where(heavy, median, sample.mean(axis=0)), np.where(heavy, robust, scales)
