"""Correlations as users give them: of a pair or a group, by one number or by a matrix."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from mrm_dist.errors import InputError, listed, suggest

Pair = tuple[str, str]
Correlation = Mapping[Pair, float]
Coefficients = Mapping[tuple[str, ...], Any] | Correlation

KINDS = ("rho", "pearson", "spearman")  # `rho` is that of the normal scores.
MOST_PAIRS = 50_000


def checked_pairs(given: Mapping[str, Any], names: Sequence[str]) -> dict[str, Correlation]:
    """For each kind, the coefficients that are not zero, by sorted pair.

    Each kind is given as a mapping from groups of names, or as a list of its items.
    """
    groups = [(kind, *item) for kind in KINDS for item in _items(kind, given[kind])]
    if (count := sum(math.comb(len(group), 2) for _, group, _ in groups)) > MOST_PAIRS:
        raise InputError(f"correlation joins {count:,} pairs, and the limit is {MOST_PAIRS:,}")
    known, found = set(names), dict[Pair, tuple[str, float]]()
    for kind, group, value in groups:
        where = f"correlation between {in_words(group)}"
        for name in group:
            if name not in known:
                raise InputError(f"{where}: {name!r} is not an input; {suggest(name, names)}")
        if len(set(group)) < max(len(group), 2):
            raise InputError(f"{where}: name two different inputs or more, each once")
        for pair, coefficient in _spread(group, value, f"{where}: {kind}"):
            if pair in found:
                raise InputError(f"correlation between {in_words(pair)} is given twice; keep one")
            found[pair] = kind, coefficient
    ordered = sorted(found.items())
    return {kind: {pair: r for pair, (its, r) in ordered if its == kind and r} for kind in KINDS}


def in_words(names: Sequence[str]) -> str:
    if not 1 < len(names) < 30:
        return listed(names) or "nothing"
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _items(kind: str, given: Any) -> list[tuple[tuple[str, ...], Any]]:
    items = given.items() if isinstance(given, Mapping) else given
    try:
        if not any(isinstance(group, str) for group, _ in items):
            return [(tuple(map(str, group)), value) for group, value in items]
    except (TypeError, ValueError):
        pass
    argument = "correlation" if kind == "rho" else kind
    raise InputError(f'{argument} must be like {{("Q", "Zv"): 0.4}}, got {given!r}')


def _spread(group: Sequence[str], value: Any, where: str) -> Iterator[tuple[Pair, float]]:
    matrix = _matrix(group, value, where) if isinstance(value, list | tuple | np.ndarray) else None
    for (row, first), (column, second) in combinations(enumerate(group), 2):
        coefficient = value if matrix is None else matrix[row][column]
        if not isinstance(coefficient, Real) or not abs(float(coefficient)) < 1:
            which = "" if matrix is None else f" for {first} and {second}"
            raise InputError(f"{where} must be above -1 and below 1, got {coefficient!r}{which}")
        yield (min(first, second), max(first, second)), float(coefficient)


def _matrix(group: Sequence[str], value: Any, where: str) -> Any:
    size = len(group)
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size):
        raise InputError(f"{where} must be one number, or {size} rows of {size} numbers")
    for row in np.flatnonzero(~np.isclose(np.diag(matrix), 1, rtol=0, atol=1e-9)).tolist():
        raise InputError(
            f"{where} must have 1 on its diagonal, got {matrix[row, row]:g} for {group[row]}"
        )
    for row, column in np.argwhere(~np.isclose(matrix, matrix.T, rtol=0, atol=1e-9)):
        raise InputError(
            f"{where} must be symmetric, but has both {matrix[row, column]:g} and "
            f"{matrix[column, row]:g} for {group[row]} and {group[column]}"
        )
    return matrix.tolist()
