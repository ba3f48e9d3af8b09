"""Several failure modes seen as one output: a margin that is the least of a few planes.

A mode may itself be the greatest of a few planes, as when parts must fail together. The planes
rise with each input, and are in both its score and its physical value.

Each plane is blurred by logistic noise, and a result is whichever comes out on top within its mode
and lowest among the modes: a competing-risks regression. So modes may be in any units, and bare
outcomes count too. A penalty on the slopes keeps each plane to few inputs, and leaves blurred one
that few results support. Expectation-maximisation fits it, one convex problem for each plane.

The kernels are plain loops, since Numba takes seconds to compile each kind of array expression.
"""

import math
from typing import NamedTuple

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled, part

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


@part
def _softplus(x: float) -> float:
    return x if x > 30 else 0.0 if x < -30 else math.log1p(math.exp(x))


@part
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + _softplus(-abs(first - second))


@compiled
def ruling(heights: Floats, modes: Ints) -> tuple[Floats, Ints]:
    """For each row of the planes' heights, the one that counts, and its plane."""
    rulers = np.empty(len(heights), np.int64)
    lowest = np.empty(len(heights))
    for row in range(len(heights)):
        top, lowest[row] = 0, np.inf
        for plane in range(len(modes)):
            if modes[plane] != modes[top] or heights[row, plane] > heights[row, top]:
                top = plane
            last = plane + 1 == len(modes) or modes[plane + 1] != modes[plane]
            if last and not heights[row, top] >= lowest[row]:
                lowest[row], rulers[row] = heights[row, top], top
    return lowest, rulers


def roles_of(data: Data, planes: Floats, modes: Ints) -> Roles:
    """The expectation step. `modes` gives each plane's mode, numbered from 0."""
    above, below, through = np.empty((3, len(planes), len(data.design)))
    roles = Roles(above, below, through, np.empty(len(data.design)))
    _cast(data.design @ planes.T, np.log(planes[:, -1]), modes, data.valued, data.fails, *roles)
    return roles


@compiled
def _cast(
    odds: Floats,
    sharpness: Floats,
    modes: Ints,
    valued: Bools,
    fails: Bools,
    above: Floats,
    below: Floats,
    through: Floats,
    likelihoods: Floats,
) -> None:
    size = len(modes)
    over, top = np.empty(size), np.empty(size)
    mode_over, mode_under = np.empty(size), np.empty(size)
    for row in range(len(odds)):
        groups = 0
        for mode in range(size):
            mode_over[mode], mode_under[mode], top[mode] = -1e300, 0.0, -1e300  # all logarithms
        for plane in range(size):
            mode, under = modes[plane], -_softplus(odds[row, plane])
            over[plane] = odds[row, plane] + under
            mode_over[mode] = _log_sum(mode_over[mode], mode_under[mode] + over[plane])
            mode_under[mode] += under
            top[mode] = _log_sum(top[mode], sharpness[plane] + over[plane])
            groups = max(groups, mode + 1)
        all_over, most_under, hazard = 0.0, -1e300, -1e300
        for mode in range(groups):
            all_over, most_under = all_over + mode_over[mode], max(most_under, mode_under[mode])
            hazard = _log_sum(hazard, mode_under[mode] + top[mode] - mode_over[mode])
        if valued[row]:
            likelihoods[row] = all_over + hazard
        elif fails[row]:
            likelihoods[row] = max(math.log(-math.expm1(min(all_over, -1e-300))), most_under)
        else:
            likelihoods[row] = all_over
        for plane in range(size):
            mode, lowest, at = modes[plane], 0.0, 0.0
            if valued[row]:
                lowest = math.exp(mode_under[mode] + top[mode] - mode_over[mode] - hazard)
                at = lowest * math.exp(sharpness[plane] + over[plane] - top[mode])
            elif fails[row]:
                lowest = min(math.exp(mode_under[mode] - likelihoods[row]), 1.0)
            clear = max(1 - lowest, 0.0) * math.exp(over[plane] - mode_over[mode])
            above[plane, row], below[plane, row], through[plane, row] = clear + at, 1 - clear, at


def originals(planes: Floats) -> Ints:
    """For each plane, the first that equals it. Copies are one part that serves several modes."""
    firsts: dict[bytes, int] = {}
    return np.array([firsts.setdefault(plane.tobytes(), i) for i, plane in enumerate(planes)])


def settle(data: Data, planes: Floats, modes: Ints, penalties: Floats, sweeps: int) -> Roles:
    """Improve the planes in place. `penalties` has the cost of a unit of each coefficient."""
    roles, firsts = roles_of(data, planes, modes), originals(planes)
    own = np.flatnonzero(firsts == np.arange(len(firsts)))
    copies = (own[:, None] == firsts).astype(float)
    for _ in range(sweeps):
        eased = penalties / (1 + np.abs(planes) * penalties / EASING) + _LEAST * penalties
        shares = copies @ roles.above, copies @ roles.below, copies @ roles.through.sum(axis=1)
        for first, above, below, through in zip(own, *shares, strict=True):
            improve(data.design, above, below, through, eased[first], planes[first])
        planes[:] = planes[firsts]
        before, roles = roles.likelihoods.sum(), roles_of(data, planes, modes)
        if abs(roles.likelihoods.sum() - before) < 0.05:
            break
    return roles


@compiled
def improve(
    design: Floats, above: Floats, below: Floats, through: float, penalties: Floats, plane: Floats
) -> None:
    """One damped Newton step of a plane's logistic regression, with no slope below zero."""
    (count, size), last = design.shape, len(plane) - 1
    odds, curvatures, gradient = _times(design, plane), np.empty(count), np.empty(size)
    for j in range(size):
        gradient[j] = -penalties[j]
    for row in range(count):
        over = 1 / (1 + math.exp(-max(odds[row], -30.0))) if odds[row] < 30 else 1.0
        pull = above[row] * (1 - over) - below[row] * over
        # Far on the wrong side the loss is straight; this bounds it by a parabola.
        bound = abs(pull) / (abs(odds[row]) + 2) / 2
        curvatures[row] = max((above[row] + below[row]) * over * (1 - over), bound)
        for j in range(size):
            gradient[j] += pull * design[row, j]
    through += 1e-3  # keeps the margin's coefficient positive
    gradient[last] += through / plane[last]
    columns, free = np.empty(size, np.int64), 0
    for j in range(size):
        if j == 0 or plane[j] > 0 or gradient[j] > 0:
            columns[free], free = j, free + 1
    hessian = _hessian(design, curvatures, columns[:free], through / plane[last] ** 2)
    step = _bounded_step(hessian, gradient, plane, columns[:free])
    change, cost, share, start = _times(design, step), _dot(step, penalties), 0.0, 0.0
    for attempt in range(9):  # The first measures the loss where it stands.
        loss = share * cost - through * math.log(plane[last] + share * step[last])
        for row in range(count):
            moved = odds[row] + share * change[row]
            loss += (above[row] + below[row]) * _softplus(moved) - above[row] * moved
        if attempt and loss < start:
            for j in range(size):
                plane[j] += share * step[j]
            return
        start, share = (start, share / 3) if attempt else (loss, 1.0)


@part
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@part
def _times(matrix: Floats, vector: Floats) -> Floats:
    product = np.empty(len(matrix))
    for row in range(len(matrix)):
        product[row] = _dot(matrix[row], vector)
    return product


@part
def _hessian(design: Floats, curvatures: Floats, columns: Ints, corner: float) -> Floats:
    """Of these columns. `corner` is added to the last entry."""
    size = len(columns)
    matrix, line = np.zeros((size, size)), np.empty(size)
    for row in range(len(design)):
        if curvatures[row] > _NEGLIGIBLE:
            for j in range(size):
                line[j] = design[row, columns[j]]
            for i in range(size):
                factor = curvatures[row] * line[i]
                for j in range(i + 1):
                    matrix[i, j] += factor * line[j]
    for j in range(size):
        for i in range(j):
            matrix[i, j] = matrix[j, i]
        matrix[j, j] = (1 + _RIDGE) * matrix[j, j] + (1e-5 if j < size - 1 else corner)
    return matrix


@part
def _exchange(matrix: Floats, pivot: int) -> None:
    """Gauss and Jordan's step. One for each row inverts a positive definite matrix, in place."""
    size, line = len(matrix), np.empty(len(matrix))
    scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
    for j in range(size):
        line[j] = matrix[pivot, j] = matrix[pivot, j] * scale
    for i in range(size):
        if i != pivot:
            factor, matrix[i, pivot] = matrix[i, pivot], 0.0
            for j in range(size):
                matrix[i, j] -= factor * line[j]


@part
def _bounded_step(matrix: Floats, gradient: Floats, plane: Floats, columns: Ints) -> Floats:
    """Walk toward Newton's point, pinning each coefficient that reaches its floor on the way.

    The Hessian `matrix` becomes the inverse of its part for the coefficients that are still free.
    """
    size = len(columns)
    room, line, step = np.empty(size), np.empty(size), np.zeros(len(plane))
    for j in range(size):
        _exchange(matrix, j)
        line[j] = gradient[columns[j]]
        room[j] = plane[columns[j]] * (1.0 if j < size - 1 else 0.9) if j else np.inf
    way = _times(matrix, line)
    for _ in range(size):
        share, first = 1.0, -1
        for j in range(size):
            if way[j] < 0 and (room[j] + step[columns[j]]) / -way[j] < share:
                share, first = (room[j] + step[columns[j]]) / -way[j], j
        for j in range(size):
            step[columns[j]] = max(step[columns[j]] + share * way[j], -room[j])
        if first < 0:
            break
        step[columns[first]], pinned = -room[first], way[first]
        _exchange(matrix, first)
        for i in range(size):
            way[i] = (1 - share) * (way[i] + matrix[i, first] * pinned) * (i != first)
            matrix[i, first] = matrix[first, i] = 0.0
    return step
