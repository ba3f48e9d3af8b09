"""Several values of one output, of which `take` chooses one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

Take = Literal["last", "first", "max", "min", "max_abs"]


@dataclass(frozen=True)
class Series:
    """All that is kept of the values, however many they are."""

    count: int
    first: float
    last: float
    least: float
    greatest: float

    @classmethod
    def of(cls, parts: Iterable[Sequence[float]]) -> Self | None:
        """None if there is no value. None of them may be NaN."""
        count, first, last, least, greatest = 0, math.nan, math.nan, math.inf, -math.inf
        for part in filter(None, parts):
            first, last = first if count else part[0], part[-1]
            least, greatest = min(least, min(part)), max(greatest, max(part))
            count += len(part)
        return cls(count, first, last, least, greatest) if count else None

    def taken(self, take: Take | None) -> float:
        return {
            "last": self.last,
            "first": self.first,
            "max": self.greatest,
            "min": self.least,
            "max_abs": max(abs(self.least), abs(self.greatest)),
        }[take or "last"]

    def choices(self) -> str:
        return ", ".join(f'"{take}" reads {self.taken(take):.12g}' for take in get_args(Take))
