"""When a run ends."""

from dataclasses import dataclass
from typing import Literal

from mrm_dist.store.records import Step

OnError = Literal["unknown", "stop", "failure", "safe"]


@dataclass(frozen=True)
class StopRules:
    """The study file's `[stop]` table. The first rule met ends the run."""

    calls: int | None = None
    relative_error: float | None = None
    relative_width: float | None = None
    decide: float | None = None
    time: float | None = None  # seconds of this run; the coordinator has the clock

    def given(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def met(self, step: Step) -> str | None:
        """The rule that these figures meet, in words."""
        if self.decide is not None and not step.lower <= self.decide <= step.upper:
            side = "below" if step.upper < self.decide else "above"
            return f"the bounds put p {side} {self.decide:g}"
        if self.relative_error and relative_error(step) <= self.relative_error:
            return f"the relative error is within {self.relative_error:g}"
        if self.relative_width and relative_width(step) <= self.relative_width:
            return f"the relative width is within {self.relative_width:g}"
        if self.calls is not None and step.calls >= self.calls:
            return f"the budget of {self.calls} calls is spent"
        return None


def relative_error(step: Step) -> float:
    """Half the 95% interval over the estimate; infinite while there is none."""
    if not step.estimate or step.interval is None:
        return float("inf")
    return (step.interval[1] - step.interval[0]) / 2 / step.estimate


def relative_width(step: Step) -> float:
    """The bounds' width over the estimate, or over the lower bound while there is none."""
    scale = step.estimate or step.lower
    return (step.upper - step.lower) / scale if scale else float("inf")
