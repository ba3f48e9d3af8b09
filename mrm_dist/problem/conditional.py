"""An input's ranks. Its distribution may be a function of others, as in the paper's last lemma."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.marginal import Marginal

Columns = Any  # an array that holds, for each input, its value or a row of its values

# The ranks at which trends are found. They reach shares of 1e-15.
_SWEEP = ndtr(np.linspace(-8, 8, 65))
_FINE_SWEEP = np.union1d(_SWEEP, np.arange(1, 200) / 200)
_BACKGROUNDS = 0, -2, 2, -5, 5  # scores of the other inputs that it rests on
_SCATTERED = 6  # further backgrounds, in which those differ from each other
_TAILS = ndtr([-8, -5, -3, -1.5, -0.5]).tolist()
_MOST_ATOMS = 500


class Axis:
    """An input's map between its values and its ranks, given the inputs that it depends on."""

    def __init__(self, item: Input, names: Sequence[str], usual: Marginal, flipped: bool) -> None:
        """`usual` is its distribution with its parents, if it has any, at their medians."""
        self.index, self.usual = names.index(item.name), usual
        self.flipped = flipped  # The axis runs from the input's high values to its low ones.
        self.parents = [*map(names.index, item.given)]
        self._item = item

    def value(self, rank: float, values: Sequence[float]) -> float:
        """`values` holds those of its parents."""
        return self._law(values).quantile(rank, self.flipped)

    def cell(self, columns: Columns) -> Any:
        """The ranks of the low and the high side of the cell."""
        # If the parents are impossible, sides from which neither outcome decides anything.
        return self._each(columns, lambda law, x: law.cell(x, self.flipped), (1.0, 0.0))

    def holds(self, columns: Columns) -> Any:
        """Whether the value is in the input's support."""
        return self._each(columns, Marginal.holds, False)

    def log_density(self, columns: Columns) -> Any:
        return self._each(columns, Marginal.log_density, -np.inf)

    def trend(self, values_at: Callable[[Floats], list[float]], line: Floats) -> int:
        """Which way every quantile moves along this input's axis, over these rows of ranks."""
        laws = (self._law(values_at(ranks)) for ranks in line)
        moves = [_moves(old, new) for old, new in pairwise(laws) if old is not new]
        rises, falls = (any(move[way] for move in moves) for way in (0, 1))
        if self.flipped:
            rises, falls = falls, rises
        return UNKNOWN if rises and falls else UP if rises else DOWN if falls else NONE

    def _law(self, values: Sequence[float]) -> Marginal:
        if not self.parents:
            return self.usual
        marginal = self._item._given_values(*(values[parent] for parent in self.parents))
        if marginal.discrete != self.usual.discrete:
            raise InputError(f"inputs.{self._item.name} must be always discrete, or never")
        return marginal

    def _each(self, columns: Columns, answer: Callable[[Marginal, Any], Any], lost: Any) -> Any:
        """An answer for each point. One from elsewhere may have parents with no distribution."""
        if not self.parents:
            return answer(self.usual, columns[self.index])

        def ask(row: list[float]) -> Any:
            try:
                return answer(self._law(row), row[self.index])
            except InputError:
                return lost

        rows = np.reshape(columns, (len(columns), -1)).T.tolist()
        return np.reshape([*map(ask, rows)], np.shape(columns)[1:] + np.shape(lost)).T


def lines_along(axis: int, others: Sequence[int], marginal: Marginal, size: int) -> list[Floats]:
    """Rows of ranks that follow one axis, for each of several places on the `others`."""
    backgrounds = [np.full(size, score) for score in _BACKGROUNDS[: None if others else 1]]
    if len(others) > 1:
        backgrounds += list(2 * np.random.default_rng(0).standard_normal((_SCATTERED, size)))
    own = []  # A rare atom may lie between two ranks, whichever way the axis runs.
    if marginal.discrete:
        middles = np.mean(marginal.cell(_probes(marginal)), axis=0).clip(_SWEEP[0], _SWEEP[-1])
        own = [*middles, *(1 - middles)]
    lines: list[Floats] = []
    for scores in backgrounds:
        sweep = np.union1d(_SWEEP if lines else _FINE_SWEEP, own)
        lines.append(np.tile(ndtr(scores), (len(sweep), 1)))
        lines[-1][:, axis] = sweep
    return lines


@lru_cache(maxsize=1024)
def _moves(old: Marginal, new: Marginal) -> tuple[bool, bool]:
    """Whether any probability has moved up, and whether any has moved down, beyond rounding.

    The tails are compared and not the quantiles, most of which stay put on a discrete law.
    """
    values = np.union1d(_probes(old), _probes(new))
    blur = 0 if old.discrete else 8 * np.spacing(np.abs(values))
    sides = np.array([values - blur, values + blur])
    below, above = ([law.tail(sides, upper) for law in (old, new)] for upper in (False, True))

    def exceeds(first: Floats, second: Floats) -> bool:
        return bool((first > second * (1 + 1e-9) + 4e-16).any())

    rises, falls = (
        exceeds(below[a][0], below[b][1]) or exceeds(above[b][1], above[a][0])
        for a, b in ((0, 1), (1, 0))
    )
    return rises, falls


@lru_cache(maxsize=4)
def _probes(law: Marginal) -> Floats:
    """Values all over a distribution: every atom, unless there are very many."""
    if law.atoms is not None:
        return np.asarray(law.atoms[:: 1 + len(law.atoms) // _MOST_ATOMS], float)
    if law.discrete:
        low, high = (law.quantile(_TAILS[0], above) for above in (False, True))
        if high - low < _MOST_ATOMS:
            return np.asarray(low + np.arange(round(high - low) + 1), float)
    values = np.sort([law.quantile(share, above) for share in _TAILS for above in (False, True)])
    return np.linspace(values[:-1], values[1:], 9).ravel()
