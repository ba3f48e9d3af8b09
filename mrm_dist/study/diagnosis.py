"""Finding the input at fault in a contradiction, with a few more calls called *traces*.

Two points that differ in every input do not say which is wrong. Bisecting a path that changes one
input at a time does, in about log2(d) calls. Up to four more tell an effect that is the wrong way
round from an input that is not monotone.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import stats
from scipy.special import ndtr

from mrm_dist.method.arrays import Floats
from mrm_dist.method.order import NONE, UNKNOWN, Order
from mrm_dist.problem.cube import Cube
from mrm_dist.study.guard import ROUNDING, Disorder, OutputGuard, out_of_order, rising_rows

_SWEEP = float(ndtr(-2.5))  # the share in the tails that an input is moved to
_SAMPLE = 1000  # results that a guess at the likely input looks at

Fault = Literal["reversed", "not monotone", "has an effect", "not repeatable", "unsettled"]


@dataclass(frozen=True)
class Diagnosis:
    disorder: Disorder  # narrowed down, as far as the traces have got
    fault: Fault
    suspects: Sequence[int]  # inputs, the likeliest first
    wanted: list[float] | None = None  # the next trace


def diagnose(
    cube: Cube, guard: OutputGuard, disorder: Disorder, crashed: Collection[tuple[float, ...]]
) -> Diagnosis:
    """All of it follows from the results so far, so a resumed study goes on where it was."""
    known = {tuple(reading.inputs): reading for reading in guard.readings}
    while len(moved := _moved(disorder)) > 1:
        first, second = disorder.first, disorder.second
        halfway = [*first.inputs]
        for axis in moved[: len(moved) // 2]:
            halfway[axis] = second.inputs[axis]
        if (middle := known.get(tuple(halfway))) is None:
            wanted = None if tuple(halfway) in crashed else halfway
            return Diagnosis(disorder, "unsettled", _likely(guard, disorder, moved), wanted)
        if middle.value <= second.value or first.value - middle.value > middle.value - second.value:
            disorder = replace(disorder, second=middle)
        else:
            disorder = replace(disorder, first=middle)
    if not moved:
        return Diagnosis(disorder, "not repeatable", [])
    if guard.order.directions[moved[0]] == NONE:
        return Diagnosis(disorder, "has an effect", moved)
    if _also_as_declared(guard, moved[0]):
        return Diagnosis(disorder, "not monotone", moved)
    for point in _sweeps(cube, disorder.first.inputs, moved[0]):
        if tuple(point) not in known and tuple(point) not in crashed:
            return Diagnosis(disorder, "unsettled", moved, point)
    return Diagnosis(disorder, "reversed", moved)


def _moved(disorder: Disorder) -> list[int]:
    return np.flatnonzero(np.not_equal(disorder.first.inputs, disorder.second.inputs)).tolist()


def _also_as_declared(guard: OutputGuard, axis: int) -> bool:
    """Whether this input, moved alone, has anywhere had the effect that was declared."""
    lines: dict[tuple[float, ...], list[tuple[float, float]]] = {}
    for reading in guard.readings:
        others = (*reading.inputs[:axis], *reading.inputs[axis + 1 :])
        step = guard.order.directions[axis] * reading.inputs[axis]
        lines.setdefault(others, []).append((step, reading.value))
    for line in (line for line in lines.values() if len(line) > 1):
        values = np.clip([value for _, value in sorted(line)], -1e300, 1e300)
        rises = values - np.minimum.accumulate(values)
        if (rises > guard.tolerance + ROUNDING * np.abs(values)).any():
            return True
    return False


def _sweeps(cube: Cube, base: Sequence[float], axis: int) -> list[list[float]]:
    """The input low and high, here and with the others mirrored, as its effect may rest on them."""
    mirrored = cube.values(np.clip(1 - cube.locate(base).position, _SWEEP, 1 - _SWEEP))
    values = [cube.marginals[axis].quantile(_SWEEP, above) for above in (False, True)]
    return [[*at[:axis], value, *at[axis + 1 :]] for at in (base, mirrored) for value in values]


def _likely(guard: OutputGuard, disorder: Disorder, moved: list[int]) -> list[int]:
    """With no call: the inputs whose reversal leaves the fewest results out of order."""
    sample = guard.readings[:: -(-len(guard.readings) // _SAMPLE)]
    rows = np.array([[*r.inputs, r.value] for r in (disorder.first, disorder.second, *sample)])
    counts = {axis: _disorders_without(guard, rows, axis) for axis in moved}
    signs = np.append(np.where(guard.order.directions < 0, -1, 1), 1)
    blame = _blame((rows * signs).T)
    tied = (axis for axis in moved if counts[axis] == min(counts.values()))
    return sorted(tied, key=lambda axis: -blame[axis])


def _disorders_without(guard: OutputGuard, rows: Floats, axis: int) -> int:
    """The results out of order once this input is reversed, or allowed an effect."""
    directions = guard.order.directions.copy()
    directions[axis] = -directions[axis] or UNKNOWN
    axes, signs = rising_rows(Order(directions))
    table = np.ascontiguousarray(np.vstack([(rows[:, axes] * signs).T, rows[:, -1]]))
    gaps = (out_of_order(table, index, table[:, index].copy())[2] for index in range(len(rows)))
    return sum(bool((found > guard.tolerance).any()) for found in gaps)


def _blame(table: Floats) -> Floats:
    """How much each input seems to have pushed the first two results out of order.

    A linear fit of ranks tells, unless all results lie on one line. Then the input that moved
    most for its size is the best guess, as in a power law.
    """
    ranks = stats.rankdata(table, axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    slopes, _, independent, _ = np.linalg.lstsq(ranks[:-1].T, ranks[-1])
    if independent > 1:
        return np.asarray(-slopes * np.abs(ranks[:-1, 0] - ranks[:-1, 1]))
    first, second = table[:-1, 0], table[:-1, 1]
    return np.asarray(np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300))
