"""Several failure modes seen as one output: a margin that is the least of a few planes.

A mode may itself be the greatest of a few planes, as when parts must fail together. The planes
rise with each input, and are in both its score and its physical value.

Each plane is blurred by logistic noise, and a result is whichever comes out on top within its mode
and lowest among the modes: a competing-risks regression. So modes may be in any units, and bare
outcomes count too. A penalty on the slopes keeps each plane to few inputs, and leaves blurred one
that few results support. Expectation-maximisation fits it, one convex problem for each plane.
"""

import math
from typing import NamedTuple

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled

LOGISTIC = 1.8  # the standard deviation of logistic noise of unit scale
# A coefficient's cost grows only as a logarithm once it passes this. So a plane with more results
# than this for each of its slopes, and no misfit, sharpens until the least share of the cost bites.
EASING, _LEAST = 3.0, 0.005
_NEGLIGIBLE = 1e-5  # curvature that a result must give a plane, to enter its Newton step
_RIDGE = 1e-7


class Data(NamedTuple):
    """A plane's log-odds of lying above a result are `design[result] @ plane`.

    The columns are a constant, the features, and minus the margin (0 for a bare outcome). A whole
    row is scaled down for a result that need not be matched closely.
    """

    design: Floats
    valued: Bools
    fails: Bools


class Roles(NamedTuple):
    """For each plane and result, the chance that the plane lies above it, below it, or through it.

    The first two include the last.
    """

    above: Floats
    below: Floats
    through: Floats
    likelihoods: Floats  # the logarithm, for each result


@compiled
def _softplus(x: float) -> float:
    return x if x > 30 else 0.0 if x < -30 else math.log1p(math.exp(x))


@compiled
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + _softplus(-abs(first - second))


@compiled
def ruling(heights: Floats, modes: Ints) -> tuple[Floats, Ints]:
    """For each row of the planes' heights, the one that counts, and its plane."""
    rulers = np.empty(len(heights), np.int64)
    lowest = np.full(len(heights), np.inf)
    for row in range(len(heights)):
        top = 0
        for plane in range(len(modes)):
            if modes[plane] != modes[top] or heights[row, plane] > heights[row, top]:
                top = plane
            last = plane + 1 == len(modes) or modes[plane + 1] != modes[plane]
            if last and not heights[row, top] >= lowest[row]:
                lowest[row], rulers[row] = heights[row, top], top
    return lowest, rulers


@compiled
def roles_of(data: Data, planes: Floats, modes: Ints) -> Roles:
    """The expectation step. `modes` gives each plane's mode, numbered from 0."""
    odds = data.design @ planes.T
    count, size, groups = len(odds), len(planes), modes.max() + 1
    above, below, through = np.zeros((3, size, count))
    likelihoods, sharpness = np.empty(count), np.log(planes[:, -1])
    over, mode_over, mode_under, top = (
        np.empty(size),
        np.empty(groups),
        np.empty(groups),
        np.empty(groups),
    )
    for row in range(count):
        mode_over[:], mode_under[:], top[:] = -1e300, 0.0, -1e300  # all logarithms
        for plane in range(size):
            mode, under = modes[plane], -_softplus(odds[row, plane])
            over[plane] = odds[row, plane] + under
            mode_over[mode] = _log_sum(mode_over[mode], mode_under[mode] + over[plane])
            mode_under[mode] += under
            top[mode] = _log_sum(top[mode], sharpness[plane] + over[plane])
        all_over, hazard = mode_over.sum(), -1e300
        for mode in range(groups):
            hazard = _log_sum(hazard, mode_under[mode] + top[mode] - mode_over[mode])
        if data.valued[row]:
            likelihoods[row] = all_over + hazard
        elif data.fails[row]:
            likelihoods[row] = max(math.log(-math.expm1(min(all_over, -1e-300))), mode_under.max())
        else:
            likelihoods[row] = all_over
        for plane in range(size):
            mode, lowest, at = modes[plane], 0.0, 0.0
            if data.valued[row]:
                lowest = math.exp(mode_under[mode] + top[mode] - mode_over[mode] - hazard)
                at = lowest * math.exp(sharpness[plane] + over[plane] - top[mode])
            elif data.fails[row]:
                lowest = min(math.exp(mode_under[mode] - likelihoods[row]), 1.0)
            clear = max(1 - lowest, 0.0) * math.exp(over[plane] - mode_over[mode])
            above[plane, row], below[plane, row], through[plane, row] = clear + at, 1 - clear, at
    return Roles(above, below, through, likelihoods)


@compiled
def originals(planes: Floats) -> Ints:
    """For each plane, the first that equals it. Copies are one part that serves several modes."""
    firsts = np.zeros(len(planes), np.int64)
    for plane in range(len(planes)):
        while (planes[firsts[plane]] != planes[plane]).any() and firsts[plane] < plane:
            firsts[plane] += 1
    return firsts


@compiled
def settle(data: Data, planes: Floats, modes: Ints, penalties: Floats, sweeps: int) -> Roles:
    """Improve the planes in place. `penalties` has the cost of a unit of each coefficient."""
    roles, firsts = roles_of(data, planes, modes), originals(planes)
    for _ in range(sweeps):
        for first in np.unique(firsts):
            copies, plane = np.flatnonzero(firsts == first), planes[first].copy()
            above, below = roles.above[copies].sum(axis=0), roles.below[copies].sum(axis=0)
            eased = penalties / (1 + np.abs(plane) * penalties / EASING) + _LEAST * penalties
            improve(data.design, above, below, roles.through[copies].sum(), eased, plane)
            for copy in copies:
                planes[copy] = plane
        before, roles = roles.likelihoods.sum(), roles_of(data, planes, modes)
        if abs(roles.likelihoods.sum() - before) < 0.05:
            break
    return roles


@compiled
def improve(
    design: Floats, above: Floats, below: Floats, through: float, penalties: Floats, plane: Floats
) -> None:
    """One damped Newton step of a plane's logistic regression, with no slope below zero."""
    odds = design @ plane
    pulls, curvatures = np.empty(len(odds)), np.empty(len(odds))
    for row in range(len(odds)):
        over = 1 / (1 + math.exp(-max(odds[row], -30.0))) if odds[row] < 30 else 1.0
        pulls[row] = above[row] * (1 - over) - below[row] * over
        # Far on the wrong side the loss is straight; this bounds it by a parabola.
        bound = abs(pulls[row]) / (abs(odds[row]) + 2) / 2
        curvatures[row] = max((above[row] + below[row]) * over * (1 - over), bound)
    through += 1e-3  # keeps the margin's coefficient positive
    gradient = pulls @ design - penalties
    gradient[-1] += through / plane[-1]
    free = (plane > 0) | (gradient > 0)
    free[0] = True
    columns, rows = np.flatnonzero(free), np.flatnonzero(curvatures > _NEGLIGIBLE)
    scaled = np.empty((len(rows), len(columns)))
    for i, telling in enumerate(rows):
        root = math.sqrt(curvatures[telling])
        for j, column in enumerate(columns):
            scaled[i, j] = design[telling, column] * root
    hessian = scaled.T @ scaled
    hessian[-1, -1] += through / plane[-1] ** 2
    for j in range(len(columns)):
        hessian[j, j] += _RIDGE * hessian[j, j] + (1e-5 if j < len(columns) - 1 else 0.0)
    step = np.zeros(len(plane))
    step[columns] = _bounded_step(hessian, gradient[columns], plane[columns])
    start, change = _loss(odds, above, below, through, penalties, plane), design @ step
    for _ in range(8):
        if _loss(odds + change, above, below, through, penalties, plane + step) < start:
            plane += step
            return
        step /= 3
        change /= 3


@compiled
def _bounded_step(hessian: Floats, gradient: Floats, plane: Floats) -> Floats:
    """Walk toward Newton's point, pinning each coefficient that reaches its floor on the way."""
    floors = -plane
    floors[0], floors[-1] = -np.inf, -0.9 * plane[-1]
    step, inverse = np.zeros(len(plane)), np.linalg.inv(hessian)
    way, loose = inverse @ gradient, np.ones(len(plane), np.bool_)
    for _ in range(len(plane)):
        share, first = 1.0, -1
        for j in range(len(plane)):
            if loose[j] and way[j] < 0 and (floors[j] - step[j]) / way[j] < share:
                share, first = (floors[j] - step[j]) / way[j], j
        step += share * way
        if first < 0:
            break
        step[first], loose[first] = floors[first], False
        column = inverse[first] / inverse[first, first]
        way = (1 - share) * (way - column * way[first])
        inverse -= np.outer(column, inverse[first])
        way[~loose] = 0.0
    return np.maximum(step, floors)


@compiled
def _loss(
    odds: Floats, above: Floats, below: Floats, through: float, penalties: Floats, plane: Floats
) -> float:
    total = penalties @ plane - through * math.log(plane[-1])
    for row in range(len(odds)):
        under = _softplus(odds[row])
        total += above[row] * (under - odds[row]) + below[row] * under
    return float(total)
