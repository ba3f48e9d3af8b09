"""The axis that every chart shares: logarithmic for a probability, and otherwise linear."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mrm_dist.answer.statement import Quantity
from mrm_dist.rounding import compact
from mrm_dist.store.records import Step

_OPENING = 0.2  # The bounds start far apart, so this share of the calls may run off the chart.


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    logarithmic: bool
    bounded: bool = False  # whether there are bounds to draw

    @classmethod
    def of(cls, steps: Sequence[Step], quantity: Quantity, *marks: float | None) -> "Scale":
        """For the marks, and the values of the bounds or, with none, of the intervals."""
        last, bounded = steps[-1], _is_bounded(steps[-1], quantity)
        later = [step for step in steps if step.calls >= _OPENING * last.calls]
        if bounded:
            values = [x for step in later for x in (step.lower, step.upper, step.estimate)]
        else:
            later = [step for step in later if step.interval] or list(steps)
            values = [x for step in later for x in (step.estimate, *(step.interval or ()))]
        return replace(cls.around([*values, *marks], quantity), bounded=bounded)

    @classmethod
    def around(cls, values: Sequence[float | None], quantity: Quantity) -> "Scale":
        if not quantity.is_probability:
            finite = [x for x in values if x is not None and math.isfinite(x)] or [0.0]
            low, high = min(finite), max(finite)
            margin = max(0.04 * (high - low), 1e-6 * abs(high)) or 1.0
            return cls(low - margin, high + margin, False)
        low, high = (end(filter(None, values), default=1.0) for end in (min, max))
        if 0 in values:
            low /= 10
        margin = max((high / low) ** 0.04, 1.001)
        return cls(low / margin, min(high * margin, 1.0), True)

    def inside(self, value: float) -> float:
        """Zero and infinity have no place on the axis, so they are put a little off its ends."""
        if self.logarithmic:
            return max(value, self.low / 2)
        return min(max(value, 2 * self.low - self.high), 2 * self.high - self.low)

    def depth(self, value: float) -> float:
        """Its distance from the top, as a share of the height."""
        if not self.logarithmic:
            return (self.high - self.inside(value)) / (self.high - self.low)
        return math.log(self.high / value) / math.log(self.high / self.low) if value > 0 else 2.0

    def ticks(self, most: int) -> dict[float, str]:
        """Up to `most` round numbers, with their labels."""
        if self.logarithmic:
            return {tick: compact(tick) for tick in log_ticks(self.low, self.high, most)}
        return {tick: compact(tick, 10) for tick in _linear_ticks(self.low, self.high, most)}


def shows_something(steps: Sequence[Step], quantity: Quantity) -> bool:
    """Whether there are bounds or estimates to draw."""
    return bool(steps) and (_is_bounded(steps[-1], quantity) or any(s.interval for s in steps))


def _is_bounded(step: Step, quantity: Quantity) -> bool:
    return (step.lower, step.upper) != quantity.span


def log_ticks(low: float, high: float, most: int) -> list[float]:
    """Up to `most` round numbers in a range, as many as there is room for."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if high / low < 8:
        return _linear_ticks(low, high, most)
    choices = [((1, 2, 5), 1), ((1, 3), 1), *(((1,), n) for n in range(1, len(decades) + 1))]
    for leading, stride in choices:
        ticks = [float(f"{a}e{power}") for power in decades if not power % stride for a in leading]
        if len(inside := [p for p in ticks if low <= p <= high]) <= most:
            return inside
    return []


def _linear_ticks(low: float, high: float, most: int) -> list[float]:
    first = math.floor(math.log10((high - low) / most))
    steps = (a * 10.0**power for power in itertools.count(first) for a in (1, 2, 5))
    step = next(s for s in steps if math.floor(high / s) - math.ceil(low / s) < most)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
