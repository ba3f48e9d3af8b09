"""What inputs and outputs have in common: names, labels, effects and numbers."""

import math
from collections.abc import Collection, Sized
from numbers import Real
from typing import Any, Literal, get_args

from mrm_dist.errors import InputError, suggest
from mrm_dist.text import keyword

Effect = Literal["increases", "decreases", "unknown", "none"]

LABELS = ("unit", "description")  # shown, and never computed with

MOST = {"inputs": 1000, "outputs": 200, "parameters": 30, "cut_sets": 10_000}

_EFFECTS: dict[str, Effect] = {effect: effect for effect in get_args(Effect)} | {
    "increasing": "increases",
    "decreasing": "decreases",
}
_COLUMNS = ("id", "outcome")  # beside the inputs and the outputs in an export


def checked_effect(given: Any, where: str) -> Effect:
    if isinstance(given, str) and (effect := _EFFECTS.get(keyword(given))):
        return effect
    raise InputError(f"{where} cannot be {given!r}; {suggest(str(given), get_args(Effect))}")


def check_counts(**parts: Any) -> None:
    for key, part in parts.items():
        if isinstance(part, Sized) and len(part) > MOST[key]:
            raise InputError(f"there are {len(part):,} {key}, and the limit is {MOST[key]:,}")


def checked_key(item: Any, kind: str, reserved: Collection[str] = ()) -> str:
    """Its table in a study file, once its name and its labels are found sound."""
    name = item.name
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'each {kind}\'s name must be some text, such as "x", got {name!r}')
    where = f"{kind}s.{name}"
    if name in _COLUMNS or name in reserved:
        raise InputError(
            f"{where}: {name!r} names a column of exports; rename the {kind}, as in '{name}_'"
        )
    for key in LABELS:
        if not isinstance(label := getattr(item, key), str | None):
            raise InputError(f"{where}.{key} must be text, got {label!r}")
    return where


def as_number(given: Any) -> float:
    """A number may be given as text. `ValueError` is for anything else."""
    try:
        number = float(given) if isinstance(given, Real | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if isinstance(given, bool) or math.isnan(number):
        raise ValueError("must be a number")
    return number


def checked_range(given: Any, where: str) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{where} must be [low, high] with low < high, got {given}")
    return low, high
