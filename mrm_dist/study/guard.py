"""The monotonicity guard: any two comparable results must have ordered values.

Outcomes alone would never show a wrong `effect`, since decided points are not simulated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.event import Limit
from mrm_dist.method.order import NONE, UNKNOWN, Order
from mrm_dist.problem.effects import limits_of, order_of
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import Summary

ROUNDING = 1e-9  # Values this close, relative to their size, are equal.
_NEARER = 0.5  # A scout's disorder counts if it leaves less than this share of the way to a limit.


@dataclass(frozen=True)
class OutputValue:
    """One output's value at one point."""

    label: str
    inputs: Sequence[float]
    value: float
    scout: int | None = None  # the point's id, if it is a scout


@dataclass(frozen=True)
class Disorder:
    """By the declared effects, `second` has at least the value of `first`. It has less."""

    output: str
    first: OutputValue
    second: OutputValue


def out_of_order(table: Floats, count: int, new: Floats) -> tuple[int, Ints, Floats]:
    """How many results are comparable with a new one; which are out of order, and by how much.

    The table has a column per result, rows that its value rises with, and a last row of values.
    """
    below, above = np.ones((2, count), bool)
    pairs = _compare(table, new, below, above)
    found, value = np.flatnonzero(below), new[-1]
    values = table[len(new) - 1, found]
    gaps = np.abs(values - value)
    real = gaps > ROUNDING * np.minimum(np.abs(values), min(abs(value), 1e300))
    return pairs, found[real], gaps[real]


@compiled
def _compare(table: Floats, new: Floats, below: Bools, above: Bools) -> int:
    """Count the comparable results, and leave `below` true for those that are out of order.

    Going row by row with no branch lets the loop vectorise, which matters for large imports.
    """
    for axis in range(len(new) - 1):
        row, own = table[axis], new[axis]
        for other in range(len(below)):
            below[other] &= row[other] <= own
            above[other] &= row[other] >= own
    pairs, values, value = 0, table[len(new) - 1], new[-1]
    for other in range(len(below)):
        pairs += below[other] | above[other]
        higher, lower = values[other] > value, values[other] < value
        below[other] = (below[other] & higher) | (above[other] & lower)
    return pairs


def rising_rows(order: Order) -> tuple[Ints, Floats]:
    """Inputs and signs that a value rises with. One of unknown effect has both, so must match."""
    directions = order.directions
    unknown = np.flatnonzero(directions == UNKNOWN)
    axes = np.flatnonzero(directions != NONE)
    signs = np.where(directions[axes] == UNKNOWN, 1.0, directions[axes])
    return np.append(axes, unknown), np.append(signs, -np.ones(len(unknown)))


class OutputGuard:
    def __init__(self, order: Order, limits: Sequence[Limit]) -> None:
        self.order = order
        self.tolerance = limits[0].tolerance
        self.readings: list[OutputValue] = []
        self.largest_violation = 0.0
        self._limits = limits
        axes, signs = rising_rows(order)
        self._rows = list(zip(axes.tolist(), signs.tolist(), strict=True))
        self._table = np.empty((len(axes) + 1, 64))

    def add(self, reading: OutputValue, check: bool) -> tuple[int, list[Disorder]]:
        """The number of comparable results, and the disorders beyond the tolerance, worst first."""
        count = len(self.readings)
        if count == self._table.shape[1]:
            self._table = np.hstack([self._table, np.empty_like(self._table)])
        new = np.array([*(reading.inputs[axis] * sign for axis, sign in self._rows), reading.value])
        self._table[:, count] = new
        self.readings.append(reading)
        if not check:
            return 0, []
        pairs, columns, gaps = out_of_order(self._table, count, new)
        if not len(gaps):
            return pairs, []
        self.largest_violation = max(self.largest_violation, float(gaps.max()))
        sizes = np.minimum(np.abs(self._table[-1, columns]), min(abs(reading.value), 1e300))
        beyond: Bools = gaps > self.tolerance + ROUNDING * sizes
        worst_first = columns[beyond][np.argsort(-gaps[beyond], kind="stable")]
        found = (sorted((self.readings[i], reading), key=lambda x: -x.value) for i in worst_first)
        return pairs, [Disorder(self._limits[0].output, *pair) for pair in found]

    def is_remote(self, disorder: Disorder) -> bool:
        """Whether only a scout sees it, and it stays far from every limit."""
        pair = disorder.first, disorder.second
        if all(reading.scout is None for reading in pair):
            return False
        for limit in self._limits:
            margins = [limit.margin(reading.value) for reading in pair]
            if limit.fails(margins[0]) != limit.fails(margins[1]):
                return False
            for own, other in (0, 1), (1, 0):
                if pair[other].scout is None and abs(margins[own]) < _NEARER * abs(margins[other]):
                    return False
        return True


class Guard:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        limits = limits_of(problem, tolerance)
        self.outputs = {
            name: OutputGuard(order_of(problem, name), [x for x in limits if x.output == name])
            for name in problem.output_names
        }
        self.pairs = 0
        self.contradiction: Disorder | None = None  # the first that voids the bounds
        self.remote: dict[int, Disorder] = {}  # the first that each scout alone has seen

    @property
    def largest_violation(self) -> float:
        return max(guard.largest_violation for guard in self.outputs.values())

    def absorb(self, other: "Guard") -> None:
        """Add the tallies of a guard that has compared further results."""
        self.pairs += other.pairs
        for name, guard in self.outputs.items():
            seen = other.outputs[name].largest_violation
            guard.largest_violation = max(guard.largest_violation, seen)

    def resume(self, checked: Summary) -> None:
        """Take over the tallies of comparisons that are not made again."""
        self.pairs = checked.pairs
        for name, guard in self.outputs.items():
            stored = checked.outputs.get(name, vars(checked))["largest_violation"]
            guard.largest_violation = max(guard.largest_violation, stored)

    def add(
        self,
        label: str,
        inputs: Sequence[float],
        values: Mapping[str, float],
        *,
        scout: int | None = None,
        check: bool = True,
    ) -> None:
        """Compare a result with all those before it, unless that was done already."""
        for name, value in values.items():
            guard = self.outputs[name]
            pairs, disorders = guard.add(OutputValue(label, inputs, value, scout), check)
            self.pairs += pairs
            for disorder in disorders:
                if not guard.is_remote(disorder):
                    self.contradiction = self.contradiction or disorder
                    break
                witnesses = {disorder.first.scout, disorder.second.scout} - {None}
                if len(witnesses) == 1:  # Two scouts each meet the point at the medians too.
                    self.remote.setdefault(witnesses.pop() or 0, disorder)
