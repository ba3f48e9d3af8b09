"""The monotonicity guard: any two comparable results must have ordered values.

Outcomes alone would never show a wrong `effect`, since decided points are not simulated.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from mrm_dist.method.arrays import Floats, compiled
from mrm_dist.problem.cube import Cube

ROUNDING = 1e-9  # Values this close, relative to their size, are equal.
_CORRECT_IT = 'If it should be "{}", change it and run again; the calls made are kept.'
_SAMPLE = 1000  # results that the search for the likely input looks at


@compiled
def _scan(table: Floats, count: int, new: Floats, tolerance: float) -> tuple[int, int]:
    """How many results are comparable with a new one, and the one most out of order, or -1.

    The table has a row per input and a last row of values, all rising away from failure. Going
    row by row with no branch lets the loop vectorise, which matters for large imports.
    """
    below = np.ones(count, np.bool_)
    above = np.ones(count, np.bool_)
    for axis in range(len(new) - 1):
        row, level = table[axis], new[axis]
        for other in range(count):
            below[other] &= row[other] <= level
            above[other] &= row[other] >= level
    pairs, worst, largest = 0, -1, 0.0
    values, value = table[len(new) - 1], new[-1]
    for other in range(count):
        pairs += below[other] | above[other]
        if (below[other] & (values[other] > value)) | (above[other] & (values[other] < value)):
            size = min(abs(values[other]), abs(value), 1e300)
            excess = abs(values[other] - value) - tolerance - ROUNDING * size
            if excess > largest:
                worst, largest = other, excess
    return pairs, worst


def _blame(table: Floats) -> Floats:
    """How much each input seems to have pushed the first two results out of order.

    A linear fit of ranks tells, unless all results lie on one line. Then the input that moved
    most for its size is the best guess, as in a power law.
    """
    ranks = stats.rankdata(table, axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    slopes, _, rank, _ = np.linalg.lstsq(ranks[:-1].T, ranks[-1])
    if rank > 1:
        return np.asarray(-slopes * np.abs(ranks[:-1, 0] - ranks[:-1, 1]))
    first, second = table[:-1, 0], table[:-1, 1]
    return np.asarray(np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300))


class Guard:
    def __init__(self, cube: Cube, tolerance: float, advice: str = _CORRECT_IT) -> None:
        self.pairs = 0
        self.contradiction: str | None = None
        self._cube = cube
        self._tolerance = float(tolerance)
        self._signs = np.append(cube.signs, np.sign(cube.margin(np.inf)))
        self._advice = advice
        self._labels: list[str] = []
        self._table = np.empty((len(self._signs), 64))

    def add(self, label: str, inputs: Sequence[float], value: float, *, check: bool = True) -> None:
        """Compare a result with all those before it, unless that was done already."""
        count = len(self._labels)
        if count == self._table.shape[1]:
            self._table = np.hstack([self._table, np.empty_like(self._table)])
        self._table[:, count] = new = self._signs * [*inputs, value]
        self._labels.append(label)
        if check:
            pairs, worst = _scan(self._table, count, new, self._tolerance)
            self.pairs += pairs
            if worst >= 0 and self.contradiction is None:
                self.contradiction = self._explain(worst, count)

    def _explain(self, first: int, second: int) -> str:
        problem = self._cube.problem
        both = f"{self._labels[first]} and {self._labels[second]}"
        lines = [f"{both.capitalize()} contradict the declared effects:"]
        for column in first, second:
            *inputs, value = self._table[:, column] * self._signs
            named = ", ".join(f"{n} = {x:.6g}" for n, x in zip(problem.names, inputs, strict=True))
            lines.append(f"  {self._labels[column]}: {named} gave {value:.10g}")
        suspects = self._suspects(first, second)
        if not suspects:
            lines.append("Their inputs are the same, so the simulator does not repeat itself.")
        else:
            item = problem.inputs[suspects[0]]
            other = "decreases" if item.effect == "increases" else "increases"
            lines.append(
                f'The likely input is {item.name}: inputs.{item.name}.effect is "{item.effect}". '
                + self._advice.format(other)
            )
        if len(suspects) > 1:
            others = " or ".join(problem.names[axis] for axis in suspects[1:])
            lines.append(f"It could also be {others}; `mrm check` tests each input alone.")
        gap = abs(self._table[-1, first] - self._table[-1, second])
        lines.append(f"If {gap:.3g} is only solver noise, set study.tolerance above it.")
        return "\n".join(lines)

    def _suspects(self, first: int, second: int) -> list[int]:
        """The inputs whose reversal leaves the fewest results out of order, the likeliest first."""
        count = len(self._labels)
        others = np.setdiff1d(np.linspace(0, count - 1, _SAMPLE).astype(int), [first, second])
        table = np.ascontiguousarray(self._table[:, [first, second, *others]])
        moved = np.flatnonzero(table[:-1, 0] != table[:-1, 1]).tolist()
        disorder = {axis: self._disorder(table, axis) for axis in moved}
        blame = _blame(table)
        tied = (axis for axis in moved if disorder[axis] == min(disorder.values()))
        return sorted(tied, key=lambda axis: -blame[axis])

    def _disorder(self, table: Floats, reversed_axis: int) -> int:
        table = table.copy()
        table[reversed_axis] *= -1
        return sum(
            _scan(table, index, table[:, index].copy(), self._tolerance)[1] >= 0
            for index in range(table.shape[1])
        )
