"""Modes that share their parts, as in a network or where any k of n parts must fail.

There, each value is that of one part, so a few results give each part's plane exactly. What is left
to learn is which sets of them make a mode, and each result shows one such set. Where any k will do,
there are too many sets to meet one by one, and that rule is learnt instead.
"""

import math
from itertools import combinations

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.guided.surrogates import facets

_EXACT = 1e-4  # for margins of about one
_BEYOND_CHANCE = 2  # results met, besides those that define the plane
_TRIES = 20_000  # planes in each search, which then takes a few milliseconds
_SHARPNESS = 3000.0  # about what an exact plane settles at
_THROUGH = 4.0  # log-odds within which a plane passes through a result
_EXPLAINED = 0.8  # the share of the values that the planes must pass through, to be parts
_MOST_COPIES = 150  # more would slow every prediction
_SHARP = 200.0  # log-odds by which an exact part clears the results that it does not pass through
_FEWEST_SETS = 5  # in a vote; fewer are soon met one by one
_MOST_IN_A_VOTE = 400  # copies: enough for any three of ten, or four of eight


def exact_planes(features: Floats, margins: Floats, rng: np.random.Generator) -> Floats:
    """Planes in one or two features that pass through more results than chance would allow."""
    rows = np.unique(margins, return_index=True)[1]
    size, found = features.shape[1], [np.empty((0, features.shape[1] + 2))]
    for firsts, seconds in np.diag_indices(size), np.triu_indices(size, 1):
        while len(rows) > _BEYOND_CHANCE + 3 and len(firsts):
            tries = min(_TRIES // len(firsts) + 1, 300)
            picks = rng.integers(len(rows), size=(tries, 3))
            columns = np.ascontiguousarray(features[rows].T)
            plane, count = _most_met(columns, margins[rows], firsts, seconds, picks)
            if count < _BEYOND_CHANCE + np.count_nonzero(plane[1:]) + 1:
                break
            found.append(_SHARPNESS * np.append(plane, 1.0)[None])
            rows = rows[np.abs(plane[0] + features[rows] @ plane[1:] - margins[rows]) >= _EXACT]
    return np.concatenate(found)


@compiled
def _most_met(
    columns: Floats, margins: Floats, firsts: Ints, seconds: Ints, picks: Ints
) -> tuple[Floats, int]:
    """Of the rising planes through each three picks, in each pair of features, that which meets
    the most results (RANSAC). A feature that is paired with itself gives a line through two.
    """
    best, most = np.zeros(len(columns) + 1), 0
    for a, b, c in picks:
        to_b, to_c = margins[b] - margins[a], margins[c] - margins[a]
        for first, second in zip(firsts, seconds):  # noqa: B905 - Numba takes no `strict`.
            x, y = columns[first], columns[second]
            if first == second:
                scale, x_slope, y_slope = x[b] - x[a], to_b, 0.0
            else:
                scale = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a])
                x_slope = to_b * (y[c] - y[a]) - to_c * (y[b] - y[a])
                y_slope = to_c * (x[b] - x[a]) - to_b * (x[c] - x[a])
            if x_slope * scale <= 0 or y_slope * scale < 0:
                continue
            x_slope, y_slope = x_slope / scale, y_slope / scale
            offset, count = margins[a] - x_slope * x[a] - y_slope * y[a], 0
            for row in range(len(margins)):
                count += abs(offset + x_slope * x[row] + y_slope * y[row] - margins[row]) < _EXACT
            if count > most:
                best[:], most = 0.0, count
                best[0], best[1 + second] = offset, y_slope
                best[1 + first] = x_slope
    return best, most


def arranged(data: facets.Data, planes: Floats) -> tuple[Floats, Ints] | None:
    """Copies of the planes, and the mode of each. None unless they are such a system's parts."""
    planes = planes[np.unique(facets.originals(planes))]
    odds = (data.design @ planes.T)[data.valued]
    through = np.abs(odds) < _THROUGH
    parts = _parts(through, planes[:, -1])
    if len(parts) < 3:
        return None
    odds, explained = odds[:, parts], np.asarray(through[:, parts].any(axis=1))
    if explained.mean() < _EXPLAINED:
        return None
    if not (modes := _any_k(odds) or _modes_met(odds, explained)):
        return None
    copies = np.concatenate(modes)
    return planes[parts][copies], np.repeat(np.arange(len(modes)), [*map(len, modes)])


def is_vote(planes: Floats, modes: Ints) -> bool:
    """Whether the modes are all the sets of k out of n parts."""
    sizes = np.bincount(modes)
    k = int(sizes[0])
    if k < 2 or len(sizes) < _FEWEST_SETS or (sizes != k).any():
        return False
    return len(sizes) == math.comb(len(np.unique(facets.originals(planes))), k)


def _any_k(odds: Floats) -> list[list[int]]:
    """Every set of k parts, if each result is the value of the k-th lowest; otherwise none."""
    parts = odds.shape[1]
    k = int((odds <= -_THROUGH).sum(axis=1).max()) + 1
    agrees = (odds < _THROUGH).sum(axis=1).min() >= k
    # Blurred planes agree with anything, so most must be exact.
    sharp = np.mean(np.quantile(np.abs(odds), 0.75, axis=0) > _SHARP) > 2 / 3
    if agrees and sharp and k > 1 and _FEWEST_SETS <= math.comb(parts, k) <= _MOST_IN_A_VOTE / k:
        return [list(mode) for mode in combinations(range(parts), k)]
    return []


def _modes_met(odds: Floats, explained: Bools) -> list[list[int]]:
    """A set of parts for each result that no earlier set explains; none if no set has two."""
    modes: list[list[int]] = []
    for row in np.flatnonzero(explained).tolist():
        if not any(odds[row, mode].max() < _THROUGH for mode in modes):
            modes.append(_mode_at(odds, row, int(np.abs(odds[row]).argmin())))
    return modes if len(modes) < sum(map(len, modes)) <= _MOST_COPIES else []


def _parts(through: Bools, sharpness: Floats) -> list[int]:
    """The planes, sharpest first, that pass through results which no sharper one does."""
    parts, left = [], np.ones(len(through), bool)
    for plane in np.argsort(-sharpness, kind="stable").tolist():
        if (through[:, plane] & left).any():
            parts.append(plane)
            left &= ~through[:, plane]
    return parts


def _mode_at(odds: Floats, row: int, part: int) -> list[int]:
    """The part through a result, and enough of those below it that no result is above them all."""
    mode, wrong = [part], odds[:, part] < -_THROUGH
    while wrong.any():
        mended = (odds[wrong] > -_THROUGH).sum(axis=0) * (odds[row] < 0)
        if not mended.any():
            break
        mode.append(int(mended.argmax()))
        wrong &= odds[:, mode[-1]] < -_THROUGH
    return mode
