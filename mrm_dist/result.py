"""What a study has found so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from mrm_dist.store.records import Step, Summary


@dataclass(frozen=True)
class Result:
    """The bounds on the probability of failure, and its estimate.

    `lower <= p <= upper` is certain while `guaranteed` is true. `estimate`, `std_error` and the
    95% `interval` are statistical, and None until the draws can support them.
    """

    lower: float
    upper: float
    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    calls: int
    inferred: int  # outcomes that needed no call
    errors: int
    guaranteed: bool  # false after a contradiction, or if `on_error` assumed an outcome
    _history: Sequence[Step] = field(default=(), repr=False, compare=False)

    @classmethod
    def _of(cls, summary: Summary, history: Sequence[Step]) -> Self:
        names = (name for name in cls.__dataclass_fields__ if name != "_history")
        return cls(**{name: getattr(summary, name) for name in names}, _history=history)
