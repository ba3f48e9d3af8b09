"""What a strategy gives a study: the next point, and the estimate so far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from mrm_dist.method.arrays import Floats


@dataclass(frozen=True)
class Terms:
    """What a draw was made under. They are stored with it, so that no reader needs a refit.

    Whatever the strategy, `lower + control + (fails - prediction) / density` has expectation p.
    """

    lower: float
    upper: float
    density: float  # of the draw, over that of the measure
    seen: int  # results known at the time
    pending: int  # points unresolved at the time
    prediction: float = 0.0  # a guess, made in advance, at the chance that this point fails
    control: float = 0.0  # the integral of that guess over the region
    weight: float = 1.0  # of this draw in an average
    variance: float = 0.0  # that a surrogate foresaw for the term; 0 for a uniform draw


@dataclass(frozen=True)
class Proposal:
    """A point to simulate. Only a draw has terms."""

    ranks: Floats
    kind: Literal["diagonal", "draw", "probe", "scout", "audit", "trace", "opening", "flank"]
    terms: Terms | None = None
    memo: Mapping[str, Any] | None = None  # Plain data that the strategy wants back on a resume.


@dataclass(frozen=True)
class Aim:
    """What a call was made for: to settle this sample of the stream, with this outcome."""

    sample: int
    failing: bool
    ranks: Floats  # of the call

    def to_memo(self) -> dict[str, Any]:
        return {"aim": [self.sample, self.failing]}


@dataclass(frozen=True)
class Estimate:
    """The statistical answer. A figure that the draws cannot support yet is None."""

    value: float | None = None
    std_error: float | None = None
    interval: tuple[float, float] | None = None  # 95%, inside the bounds
    reason: str | None = None  # for having no value, unless the draws are merely too few
