"""Figures over seeds, and the Markdown tables that the benchmarks print."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrm_dist.store.records import Step


@dataclass(frozen=True)
class Score:
    """A run with no estimate counts as estimating zero, and one with no interval as a miss."""

    error: float  # the root mean square of estimate / p - 1
    bias: float
    bias_noise: float  # its standard error
    coverage: float
    width: float  # the mean of (upper - lower) / p
    broken: int  # runs whose bounds leave out p
    shown: int  # runs with an interval

    @classmethod
    def of(cls, steps: Sequence[Step], p: float) -> "Score":
        errors = np.array([(step.estimate or 0.0) / p - 1 for step in steps])
        return cls(
            error=math.sqrt(np.mean(errors**2)),
            bias=errors.mean(),
            bias_noise=errors.std() / math.sqrt(max(len(steps) - 1, 1)),
            coverage=np.mean([bool(s.interval and _holds(*s.interval, p)) for s in steps]),
            width=np.mean([step.upper - step.lower for step in steps]) / p,
            broken=sum(not _holds(step.lower, step.upper, p) for step in steps),
            shown=sum(step.interval is not None for step in steps),
        )

    def cells(self) -> list[object]:
        bias = f"{percent(self.bias)} ± {percent(self.bias_noise)}"
        return [percent(self.error), bias, f"{self.coverage:.1%}", f"{self.width:.3g}", self.broken]


SCORE_COLUMNS = "error", "bias", "coverage", "width", "broken"


def _holds(low: float, high: float, p: float) -> bool:
    return low <= p <= high


def percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")
