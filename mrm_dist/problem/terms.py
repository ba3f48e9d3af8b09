"""What inputs and outputs have in common: names, labels and effects."""

from collections.abc import Collection
from typing import Any, Literal, get_args

from mrm_dist.errors import InputError, suggest

Effect = Literal["increases", "decreases", "unknown", "none"]

LABELS = ("unit", "description")  # shown, and never computed with

_EFFECTS: dict[str, Effect] = {effect: effect for effect in get_args(Effect)} | {
    "increasing": "increases",
    "decreasing": "decreases",
}
_COLUMNS = ("id", "outcome")  # beside the inputs and the outputs in an export


def checked_effect(given: Any, where: str) -> Effect:
    if effect := _EFFECTS.get(str(given).strip().lower() if isinstance(given, str) else ""):
        return effect
    raise InputError(f"{where} cannot be {given!r}; {suggest(str(given), get_args(Effect))}")


def check_name(name: Any, kind: str, reserved: Collection[str] = ()) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"an {kind}'s name must be some text, got {name!r}")
    if name in _COLUMNS or name in reserved:
        raise InputError(f"{kind}s.{name}: {name!r} names a column of exports; rename the {kind}")


def check_labels(item: Any, where: str) -> None:
    for key in LABELS:
        if not isinstance(label := getattr(item, key), str | None):
            raise InputError(f"{where}.{key} must be text, got {label!r}")
