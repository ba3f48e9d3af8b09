"""The logarithmic axis of probability that every convergence chart shares."""

import itertools
import math
from collections.abc import Sequence

from mrm_dist.store.records import Step

_OPENING = 0.2  # The bounds start at 0 and 1, so this share of the calls may run off the chart.


def is_bounded(step: Step) -> bool:
    return (step.lower, step.upper) != (0, 1)


def shows_something(history: Sequence[Step]) -> bool:
    """Whether there are bounds or estimates to draw."""
    return bool(history) and (is_bounded(history[-1]) or any(step.estimate for step in history))


def log_range(history: Sequence[Step]) -> tuple[float, float]:
    """The probabilities worth showing: those of the bounds, or with none, of the intervals."""
    start, bounded = _OPENING * history[-1].calls, is_bounded(history[-1])
    later = [step for step in history if step.calls >= start]
    if bounded:
        values = [p for step in later for p in (step.lower, step.upper, step.estimate) if p]
    else:
        later = [step for step in later if step.estimate] or [s for s in history if s.estimate]
        values = [p for step in later for p in (step.estimate, *(step.interval or ())) if p]
    low, high = min(values, default=1.0), max(values, default=1.0)
    if bounded and not history[-1].lower:
        low /= 10
    margin = max((high / low) ** 0.04, 1.001)
    return low / margin, min(high * margin, 1.0)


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
