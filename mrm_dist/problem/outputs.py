"""The simulator's named outputs, and the cut sets that join their failures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.terms import (
    Effect,
    check_counts,
    checked_effect,
    checked_key,
)

CutSets = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Output:
    """One of several numbers that the simulator returns, in a mapping from their names.

    It fails at or above `fails_above`, and at or below `fails_below`; with both, it is safe only
    between them. `effects` overrides the inputs' own for this output, and "none" says that it does
    not depend on an input. `tolerance` defaults to the study's.
    """

    name: str
    _: KW_ONLY
    fails_above: float | None = None
    fails_below: float | None = None
    effects: Mapping[str, Effect] = field(default_factory=dict)
    tolerance: float | None = None
    unit: str | None = None
    description: str | None = None

    def __post_init__(self) -> None:
        where = checked_key(self, "output")
        for key in ("fails_above", "fails_below", "tolerance"):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, finite(given, f"{where}.{key}"))
        above, below = self.fails_above, self.fails_below
        if above is None and below is None:
            raise InputError(f"{where} needs a limit: fails_above, fails_below, or both")
        if above is not None and below is not None and above <= below:
            raise InputError(
                f"{where}: fails_above = {above:g} and fails_below = {below:g} leave no value "
                "safe; the output is safe between fails_below and fails_above"
            )
        if self.tolerance is not None and self.tolerance < 0:
            raise InputError(f"{where}.tolerance must be at least 0, got {self.tolerance:g}")
        if not isinstance(self.effects, Mapping):
            raise InputError(f'{where}.effects must be like {{"E": "none"}}, got {self.effects!r}')
        effects = {k: checked_effect(v, f"{where}.effects.{k}") for k, v in self.effects.items()}
        object.__setattr__(self, "effects", effects)

    def fails(self, value: Any) -> Any:
        """Whether this value, or each of an array, is a failure."""
        above = self.fails_above is not None and value >= self.fails_above
        below = self.fails_below is not None and value <= self.fails_below
        return above | below


def finite(given: Any, where: str) -> float:
    if not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{where} must be a finite number, got {given!r}")
    return float(given)


def checked_cut_sets(given: Any, names: Sequence[str]) -> CutSets:
    """Without repeats. By default each output is a set of its own."""
    if given is None:
        return tuple((name,) for name in names)
    check_counts(cut_sets=given)
    if not _is_filled(given) or not all(map(_is_filled, given)):
        raise InputError(
            'failure.cut_sets must be lists of outputs, as in [["a"], ["b", "c"]] for '
            f'"a fails, or both b and c do"; got {given!r}'
        )
    for name in (name for members in given for name in members):
        if name not in names:
            hint = suggest(str(name), names)
            raise InputError(f"failure.cut_sets: {name!r} is not an output; {hint}")
    return tuple(dict.fromkeys(tuple(sorted(set(members), key=names.index)) for members in given))


def _is_filled(given: Any) -> bool:
    return isinstance(given, list | tuple | set | frozenset) and bool(given)
