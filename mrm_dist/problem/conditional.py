"""Inputs whose distribution is a function of other inputs, as in the paper's last lemma."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP
from mrm_dist.problem.axis import Axis, Columns
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.marginal import Marginal

# The ranks at which trends are found. They reach shares of 1e-15.
_SWEEP = ndtr(np.linspace(-8, 8, 65))
_FINE_SWEEP = np.union1d(_SWEEP, np.arange(1, 200) / 200)
_BACKGROUNDS = 0, -2, 2, -5, 5  # scores of the other inputs that it rests on
_SCATTERED = 6  # further backgrounds, in which those differ from each other
_TAILS = ndtr([-8, -5, -3, -1.5, -0.5]).tolist()
_MOST_ATOMS = 500


class Conditional:
    """An axis whose ranks are those of the input's distribution given its parents."""

    def __init__(self, item: Input, usual: Axis, parents: Sequence[int]) -> None:
        self.index = usual.index
        self._item = item
        self._usual = usual
        self._parents = parents

    def value(self, rank: float, values: Sequence[float]) -> float:
        return self._axis_at(values).value(rank, values)

    def cell(self, columns: Columns) -> tuple[Any, Any]:
        # If the parents are impossible, sides from which neither outcome decides anything.
        sides = self._each(columns, Axis.cell, (1.0, 0.0)).reshape(*np.shape(columns)[1:], 2)
        return sides[..., 0], sides[..., 1]

    def holds(self, columns: Columns) -> Any:
        return self._each(columns, Axis.holds, False)

    def log_density(self, columns: Columns) -> Any:
        return self._each(columns, Axis.log_density, -np.inf)

    def trend(self, values_at: Callable[[Floats], list[float]], line: Floats) -> int:
        """Which way every quantile moves along this input's axis, over these rows of ranks."""
        laws = (self._axis_at(values_at(ranks)).marginal for ranks in line)
        moves = [_moves(old, new) for old, new in pairwise(laws) if old is not new]
        rises, falls = (any(move[way] for move in moves) for way in (0, 1))
        if self._usual.flipped:
            rises, falls = falls, rises
        return UNKNOWN if rises and falls else UP if rises else DOWN if falls else NONE

    def _axis_at(self, values: Sequence[float]) -> Axis:
        marginal = self._item._given_values(*(values[parent] for parent in self._parents))
        if marginal.discrete != self._usual.marginal.discrete:
            raise InputError(f"inputs.{self._item.name} must be always discrete, or never")
        return Axis(self.index, marginal, self._usual.flipped)

    def _each(self, columns: Columns, answer: Callable[[Axis, Any], Any], otherwise: Any) -> Any:
        """An answer for each point. One from elsewhere may have parents with no distribution."""

        def ask(row: list[float]) -> Any:
            try:
                return answer(self._axis_at(row), row)
            except InputError:
                return otherwise

        rows = np.transpose(columns).tolist()
        return np.array([ask(row) for row in rows] if np.ndim(columns) > 1 else ask(rows))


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
