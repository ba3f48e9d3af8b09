"""Parameters: quantities that have a range and no distribution."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mrm_dist.errors import InputError
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.covering import Covering
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.terms import (
    Effect,
    as_number,
    checked_effect,
    checked_key,
    checked_range,
)
from mrm_dist.text import shown

_NARROWEST = 1e-4  # of a range, over the size of its ends


@dataclass(frozen=True)
class Parameter:
    """A quantity that is chosen and not uncertain, such as a water level or a thickness.

    With an `effect`, its own or an output's, the simulator receives it as it does an input.
    With none, it only moves the distributions that are functions of it.
    """

    name: str
    range: tuple[float, float]
    effect: Effect | None = None
    _: KW_ONLY
    unit: str | None = None
    description: str | None = None

    def __post_init__(self) -> None:
        where = checked_key(self, "parameter", reserved=(LONE_OUTPUT,))
        if self.effect is not None:
            object.__setattr__(self, "effect", checked_effect(self.effect, f"{where}.effect"))
        low, high = checked_range(self.range, f"{where}.range")
        if not math.isfinite(1e3 * (high - low)):
            raise InputError(f"{where}.range must be finite, got [{low:g}, {high:g}]")
        if high - low < max(_NARROWEST * max(-low, high), 1e-200):
            raise InputError(
                f"{where}.range = [{low!r}, {high!r}] is too narrow to tell its values apart; "
                "let the parameter be the offset from a constant"
            )
        object.__setattr__(self, "range", (low, high))

    @cached_property
    def _covering(self) -> Covering:
        return Covering.of_range(*self.range)

    def _values(self, count: int) -> list[float]:
        """Evenly spaced, and each exactly as a call would receive it."""
        law = self._covering
        return [*map(law.value, law.scores(np.linspace(*self.range, count)))]

    def _checked(self, given: Any) -> float:
        low, high = self.range
        try:
            value = as_number(given)
        except ValueError as error:
            raise InputError(f"{self.name} {error}, got {shown(given)}") from None
        if not low <= value <= high:
            raise InputError(
                f"{self.name} = {value:.12g} is outside its range [{low:.12g}, {high:.12g}]"
            )
        return value

    def _as_input(self, law: Any) -> Input:
        return Input(self.name, law, self.effect, unit=self.unit, description=self.description)


def spread(parameters: Sequence[Parameter]) -> Iterator[dict[str, float]]:
    """Values all over the ranges, with the corners among them unless those are very many."""
    count, names = len(parameters), [parameter.name for parameter in parameters]
    axes = [parameter._values({1: 21, 2: 5, 3: 3}.get(count, 2)) for parameter in parameters]
    rows: Any = product(*axes)
    if count > 6:
        picks = [[0] * count, [1] * count, *np.random.default_rng(0).integers(2, size=(62, count))]
        rows = ([axis[i] for axis, i in zip(axes, pick, strict=True)] for pick in picks)
    return (dict(zip(names, row, strict=True)) for row in rows)


def covered(inputs: Sequence[Input], parameters: Sequence[Parameter]) -> list[Input]:
    """The inputs, with a covering law for each that a parameter moves."""
    by_name = {parameter.name: parameter for parameter in parameters}
    moved = {item.name for item in inputs if by_name.keys() & {*item.given}}
    for item in inputs:
        others = {*item.given} - by_name.keys()
        if others and (item.name in moved or others & moved):
            raise InputError(
                f"inputs.{item.name} depends on other inputs and, itself or through them, on a "
                "parameter, which is not supported; give the parameter an effect instead, and "
                "let the simulator apply it"
            )
    return [_covered(item, by_name) if item.name in moved else item for item in inputs]


def _covered(item: Input, parameters: Mapping[str, Parameter]) -> Input:
    laws = [item._marginal(at) for at in spread([parameters[name] for name in item.given])]
    if any(law.discrete for law in laws):
        raise InputError(
            f"inputs.{item.name} is discrete, and a parameter can move only a continuous "
            "distribution; let the simulator compute it from the parameter and a uniform input"
        )
    return replace(item, distribution=Covering.of_laws(laws), truncate=None, _written=None)


def fixed(item: Input, values: Mapping[str, float]) -> Input:
    """The input at these values of the parameters."""
    if not values.keys() & {*item.given}:
        return item
    own = {name: values[name] for name in item.given}
    written = item.distribution.table(own) if item._written else None
    return replace(item, distribution=item._marginal(own).frozen, _written=written)
