"""Text with {{name}} and {{name:format}} placeholders."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from mrm_dist.errors import InputError, suggest
from mrm_dist.simulator.numbers import read_number, write_number
from mrm_dist.simulator.program import RunError, Value, Values

# A format is too coarse if it can move an input by this share of its local spread.
COARSE_SHARE = 0.005
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


@dataclass(frozen=True)
class Placeholder:
    name: str
    spec: str
    """In Python's format language; empty for the default."""
    where: str
    """The file and line, or the argument, for messages."""

    def __str__(self) -> str:
        inside = f"{self.name}:{self.spec}" if self.spec else self.name
        return f"{{{{{inside}}}}} in {self.where}"

    def write(self, value: Value) -> str:
        """`value` as text; `ValueError` if the format does not suit it or is too narrow for it."""
        if not self.spec:
            if isinstance(value, bool):
                return str(value).lower()
            return write_number(value) if isinstance(value, float) else str(value)
        if self.spec.endswith("d") and isinstance(value, float) and value.is_integer():
            value = int(value)
        try:
            text = format(value, self.spec)
        except ValueError as error:
            raise ValueError(f"{self} cannot write {value!r}: {error}") from None
        width = _WIDTH.match(self.spec)
        if width and width[1] and len(text) > int(width[1]):
            raise ValueError(f"{self} overflows its {width[1]} columns with {text!r}; widen it")
        return text

    def warning(self, quantiles: Sequence[float]) -> str | None:
        """What is wrong with this format for an input with these quantiles, if anything."""
        for value, spread in _probes(quantiles):
            try:
                text = self.write(value)
                moved = abs(read_number(text) - value)
            except ValueError as error:
                return str(error)
            if moved > COARSE_SHARE * spread:
                return (
                    f"{self} is too coarse for the spread of {self.name}: it writes "
                    f"{value:.12g} as {text.strip()}; give it more digits"
                )
        return None


def _probes(quantiles: Sequence[float]) -> Iterator[tuple[float, float]]:
    """Values that an input takes, each with the distance between the quantiles around it."""
    if all(float(quantile).is_integer() for quantile in quantiles):
        yield from ((quantile, 1.0) for quantile in quantiles)  # A discrete input.
        return
    for low, high in itertools.pairwise(quantiles):
        if high > low:
            # Irrational steps, so that the probes do not all fall on round numbers.
            shares = [0.0, 1.0, *(step * 2**0.5 % 1 for step in range(1, 20))]
            yield from ((low + share * (high - low), high - low) for share in shares)


@dataclass(frozen=True)
class Template:
    """Text cut at its placeholders, so that filling it in takes one pass and touches no more."""

    parts: tuple[str | Placeholder, ...] = field(repr=False)

    @classmethod
    def parse(cls, text: str, where: str, names: Collection[str]) -> "Template":
        name = "|".join([r"[^\W\d]\w*", *map(re.escape, names)])
        parts: list[str | Placeholder] = []
        position, line = 0, 1
        for match in re.finditer(rf"\{{\{{ *({name}) *(?::([^{{}}\n]*))?\}}\}}", text):
            line += text.count("\n", position, match.start())
            place = f"{where}, line {line}" if "\n" in text else where
            spec = (match[2] or "").rstrip()
            parts += text[position : match.start()], Placeholder(match[1], spec, place)
            position = match.end()
        return cls((*parts, text[position:]))

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]

    def check(self, key: str, inputs: Sequence[str], constants: Values) -> None:
        """Refuse, under the study file's `key`, a placeholder that no point could fill."""
        for placeholder in self.placeholders:
            try:
                _check_placeholder(placeholder, inputs, constants)
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None

    def fill(self, values: Values) -> str:
        try:
            return "".join(
                part if isinstance(part, str) else part.write(values[part.name])
                for part in self.parts
            )
        except ValueError as error:
            raise RunError(str(error)) from None

    def warnings(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        found = (p.warning(spreads[p.name]) for p in self.placeholders if p.name in spreads)
        return [warning for warning in found if warning]


def _check_placeholder(placeholder: Placeholder, inputs: Sequence[str], constants: Values) -> None:
    if placeholder.name in constants:
        placeholder.write(constants[placeholder.name])
    elif placeholder.name not in inputs:
        hint = suggest(placeholder.name, [*inputs, *constants])
        raise ValueError(f"{placeholder} names no input or constant; {hint}")
    elif not re.fullmatch(r"[<>^]?[-+ ]?z?#?\d*(\.\d+)?[deEfFgG]?", placeholder.spec):
        raise ValueError(f"{placeholder} has no format for a number; try 12.5e, .6f or 8d")
    else:
        placeholder.write(0.0)
