"""What a strategy gives a study: the next point, and the estimate so far."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

from mrm_dist.method.arrays import Floats

if TYPE_CHECKING:
    from mrm_dist.method.proof.stream import Stream

# By output: its own `prediction`, `lower + control`, `variance`, `forecast` and `doubt`.
OutputTerms = Mapping[str, Sequence[float]]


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
    forecast: float = 0.0  # p by the surrogate alone
    doubt: float = 0.0  # the standard deviation of that, from how much its fits disagree
    unexplored: float = 0.0  # the share of imaginable further modes that one more call could test
    outputs: OutputTerms | None = None


@dataclass(frozen=True)
class Proposal:
    """A point to simulate. Only draws enter the estimate; the others just tighten the bounds."""

    ranks: Floats
    kind: Literal["diagonal", "draw", "probe", "scout", "audit", "trace", "flank"]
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
class Goal:
    """What the stop rules ask."""

    decide: float | None = None  # prove p below or above this
    narrow: bool = False  # bring the bounds together
    budget: int | None = None  # calls
    confidence: float | None = None  # of a proved interval, which may meet the first two
    stream: Stream | None = None  # that it rests on


@dataclass(frozen=True)
class Estimate:
    """The statistical answer. A figure that the draws cannot support yet is None."""

    value: float | None = None
    std_error: float | None = None
    interval: tuple[float, float] | None = None  # 95%, inside the bounds
    reason: str | None = None  # for having no value, unless the draws are merely too few


class Strategy(Protocol):
    """Chooses points and estimates p, from the `Evidence` that it was built on."""

    def propose(self, index: int, goal: Goal) -> Proposal | None:
        """Point number `index`, or None to wait for a pending one.

        It depends on the evidence, the seed and the arguments alone, so a resumed study
        neither repeats nor skips. A draw that is proposed is never discarded.
        """

    def estimate(self) -> Estimate:
        """The estimate from the longest resolved prefix of the draws."""

    def estimate_of(self, output: str) -> Estimate:
        """The same for the failure of one named output."""

    def pending_fit(self) -> Callable[[], None] | None:
        """Slow work that is due before the next proposal, if any.

        It may run in another thread while results arrive. If nobody runs it, `propose` does.
        """
