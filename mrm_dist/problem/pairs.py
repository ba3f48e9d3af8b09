"""Correlations as users give them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from mrm_dist.errors import InputError, suggest

Correlation = Mapping[tuple[str, str], float]


def checked_pairs(given: Any, names: Sequence[str]) -> Correlation:
    """The correlations that are not zero, by sorted pair; from a mapping or a list of its items."""
    pairs: dict[tuple[str, str], float] = {}
    for pair, rho in _items(given):
        where = f"correlation between {pair[0]} and {pair[1]}"
        for name in pair:
            if name not in names:
                raise InputError(f"{where}: {name!r} is not an input; {suggest(name, names)}")
        if pair[0] == pair[1]:
            raise InputError(f"{where}: name two different inputs")
        if not isinstance(rho, Real) or not abs(float(rho)) < 1:
            raise InputError(f"{where}: rho must be above -1 and below 1, got {rho!r}")
        if (key := (min(pair), max(pair))) in pairs:
            raise InputError(f"{where} is given twice; keep one")
        pairs[key] = float(rho)
    return {pair: rho for pair, rho in sorted(pairs.items()) if rho}


def _items(given: Any) -> list[tuple[tuple[str, str], Any]]:
    items = given.items() if isinstance(given, Mapping) else given
    try:
        if not any(isinstance(pair, str) for pair, _ in items):
            return [((str(first), str(second)), rho) for (first, second), rho in items]
    except (TypeError, ValueError):
        pass
    raise InputError(f'correlation must be like {{("Q", "Zv"): 0.4}}, got {given!r}')
