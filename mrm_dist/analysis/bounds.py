"""Guaranteed bounds under other assumptions, from the stored physical points and their values.

A result decides the same physical points whatever their distributions. So placing the results
in another problem's cube gives that problem's bounds (the paper's "Sensitivity studies").
"""

import math

import numpy as np

from mrm_dist.analysis.results import StudyResults, corners_of
from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.region import Region
from mrm_dist.problem.cube import Cube


def region_under(study: StudyResults, cube: Cube) -> Region:
    """The region that the study's results leave undecided in `cube`."""
    fails, usable = study.fails, placeable(study, cube)
    if cube.problem.threshold != study.cube.problem.threshold:
        # A value within the solver's noise of the new threshold proves nothing of other points.
        # An assumed outcome has NaN for its value, and drops out too.
        usable &= np.abs(cube.margin(study.values)) >= study.settings.tolerance
        fails = cube.problem.fails(study.values)
    region = Region(len(cube.signs))
    if usable.any():
        corners = corners_of(cube.locate(study.inputs[usable]), fails[usable])
        for corner, failed in zip(corners, fails[usable].tolist(), strict=True):
            region.cut(corner, failed)
    return region


def placeable(study: StudyResults, cube: Cube) -> Bools:
    """A conditional distribution is known to be monotone only where its parents can be."""
    problem = cube.problem
    parents = [problem.names.index(name) for item in problem.inputs for name in item.given]
    if not parents or not study.results:
        return np.ones(len(study.results), bool)
    return np.asarray(cube.holds(study.inputs)[:, parents].all(axis=1))


def quantile_bounds(study: StudyResults, cube: Cube, level: float) -> tuple[float, float]:
    """Bounds on the value that the output stays at or below with probability `level`.

    They are the thresholds at which the bounds on p first clear that probability, from each side.
    """
    usable = placeable(study, cube) & ~np.isnan(study.values)
    if not usable.any():
        return -math.inf, math.inf
    side = float(np.sign(cube.margin(math.inf)))
    share = level if side > 0 else 1 - level
    order = np.argsort(side * study.values[usable], kind="stable")
    values, cells = study.values[usable][order], cube.locate(study.inputs[usable][order])
    ends = (
        _first_to_clear(cells.high, values, share, failed=True, otherwise=side * math.inf),
        _first_to_clear(
            cells.low[::-1], values[::-1], share, failed=False, otherwise=-side * math.inf
        ),
    )
    return min(ends) - study.settings.tolerance, max(ends) + study.settings.tolerance


def _first_to_clear(
    corners: Floats, values: Floats, share: float, *, failed: bool, otherwise: float
) -> float:
    region = Region(corners.shape[1])
    for corner, value in zip(corners, values.tolist(), strict=True):
        region.cut(corner, failed)
        if not region.lower <= share <= region.upper:
            return float(value)
    return otherwise
