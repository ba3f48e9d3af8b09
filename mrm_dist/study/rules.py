"""When a run ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mrm_dist.store.records import Step, side_of

OnError = Literal["unknown", "stop", "failure", "safe"]

_HORIZON = 100  # times the calls made; a trend says nothing beyond that


@dataclass(frozen=True)
class StopRules:
    """The study file's `[stop]` table. The first rule met ends the run."""

    calls: int | None = None
    relative_error: float | None = None
    relative_width: float | None = None
    decide: float | None = None
    time: float | None = None  # seconds of this run; the coordinator has the clock
    confidence: float | None = None  # No rule itself: it lets a proved interval meet two of them.

    def given(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def met(self, step: Step, proved: Sequence[float] | None = None) -> str | None:
        """The rule that these figures meet, in words."""
        if side := side_of(self.decide, (step.lower, step.upper)):
            return f"the bounds put p {side} {self.decide:g}"
        if side := side_of(self.decide, proved or (0, 1)):
            return f"the proved interval puts p {side} {self.decide:g}"
        if self.relative_error and relative_error(step) <= self.relative_error:
            return f"the relative error is within {self.relative_error:g}"
        if self.relative_width and relative_width(narrowed(step, proved)) <= self.relative_width:
            return f"the relative width is within {self.relative_width:g}"
        if self.calls is not None and step.calls >= self.calls:
            return f"the budget of {self.calls} calls is spent"
        return None


def narrowed(step: Step, proved: Sequence[float] | None) -> Step:
    """With the proved interval, if there is one, in place of the bounds."""
    return step if proved is None else replace(step, lower=proved[0], upper=proved[1])


def relative_error(step: Step) -> float:
    """Half the 95% interval over the estimate; infinite while there is none."""
    if not step.estimate or step.interval is None:
        return float("inf")
    return (step.interval[1] - step.interval[0]) / 2 / abs(step.estimate)


def relative_width(step: Step) -> float:
    """The bounds' width over the estimate, or over the bound nearer zero while there is none."""
    scale = abs(step.estimate or max(step.lower, -step.upper, 0))
    return (step.upper - step.lower) / scale if 0 < scale < math.inf else math.inf


def calls_to_reach(aim: float, then: int, before: float, calls: int, now: float) -> float | None:
    """The calls still needed, if a measure goes on falling as a power of their number."""
    if now <= aim:
        return 0.0
    if not (0 < then < calls and now < before < math.inf):
        return None
    power = math.log(before / now) / math.log(calls / then)
    growth = math.log(now / aim) / power
    return calls * math.expm1(growth) if growth < math.log(_HORIZON) else None
