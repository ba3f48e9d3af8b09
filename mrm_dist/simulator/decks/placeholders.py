"""One placeholder: how it writes a value, and whether that is precise enough."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mrm_dist.simulator.execution import Value
from mrm_dist.tables.numbers import read_number, write_in_field, write_number

# A format is too coarse if it can move an input by this share of its local spread.
COARSE_SHARE = 0.005
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


@dataclass(frozen=True)
class Placeholder:
    name: str
    spec: str
    """In Python's format language; empty for the default."""
    shown: str
    """As it is written and where it first stands, for messages."""
    columns: int | None = None
    """The number that it must fill, for a solver that reads by column."""

    def __str__(self) -> str:
        return self.shown

    def write(self, value: Value) -> str:
        """`value` as text; `ValueError` if the format does not suit it or is too narrow for it."""
        if self.columns is None:
            return self._formatted(value)
        if isinstance(value, float) and not self.spec:
            text = write_in_field(value, self.columns)
        else:
            text = self._formatted(value)
        if (spare := self.columns - len(text.encode(errors="surrogateescape"))) < 0:
            raise ValueError(f"{self} overflows its {self.columns} columns with {text!r}; widen it")
        return " " * spare + text

    def _formatted(self, value: Value) -> str:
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
                    f"{value:.12g} as {text.strip()}; "
                    f"give it more {'digits' if self.spec else 'columns'}"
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
