"""What a study asks of a strategy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from mrm_dist.method.arrays import Floats
from mrm_dist.method.proof.stream import Stream
from mrm_dist.method.proposal import Estimate, Proposal


@dataclass(frozen=True)
class Goal:
    """What the stop rules ask."""

    decide: float | None = None  # prove p below or above this
    narrow: bool = False  # bring the bounds together
    budget: int | None = None  # calls
    confidence: float | None = None  # of a proved interval, which may meet the first two
    stream: Stream | None = None  # that it rests on


class Strategy(Protocol):
    """Chooses points and estimates p, from the `Evidence` that it was built on."""

    failures: int  # of its arithmetic, each of which has cost some accuracy

    def propose(self, index: int, goal: Goal, running: Floats) -> Proposal | None:
        """Point number `index`, or None to wait for a pending one.

        `running` has the ranks of the calls whose results may yet decide other points.
        It depends on the evidence, the seed and the arguments alone, so a resumed study
        neither repeats nor skips. A draw that is proposed is never discarded.
        """

    def estimate(self) -> Estimate:
        """The estimate from the longest resolved prefix of the draws."""

    def estimate_of(self, output: str) -> Estimate:
        """The same for the failure of one named output."""

    def pending_fit(self, *, final: bool = False) -> Callable[[], None] | None:
        """Slow work that is due before the next proposal, if any.

        It may run in another thread while results arrive. `propose` runs only the first itself.
        The `final` one brings the estimate up to date with every result.
        """

    def to_data(self) -> dict[str, Any] | None:
        """What the estimate rests on besides the evidence, so that a resume needs no refit."""

    def restore(self, data: Mapping[str, Any]) -> None: ...
