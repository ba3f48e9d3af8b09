"""What a study asks of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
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


class Strategy(ABC):
    """Chooses points and estimates p. A new one needs only the first two methods."""

    failures = 0  # of its arithmetic, each of which has cost some accuracy

    def __init__(self, evidence: Evidence, seed: int, eager: bool) -> None:
        self._evidence, self._seed, self._eager = evidence, seed, eager

    @abstractmethod
    def propose(self, index: int, goal: Goal, running: Floats) -> Proposal | None:
        """Point number `index`, or None to wait for a pending one.

        `running` has the ranks of the calls whose results may yet decide other points.
        It depends on the evidence, the seed and the arguments alone, so a resumed study
        neither repeats nor skips. A draw that is proposed is never discarded.
        """

    @abstractmethod
    def estimate(self) -> Estimate:
        """The estimate from the longest resolved prefix of the draws."""

    def estimate_of(self, output: str) -> Estimate:
        """The same for the failure of one named output."""
        if len(self._evidence.event.outputs) == 1:
            return self.estimate()
        return Estimate(reason="uniform draws estimate only the system; guided ones do each output")

    def pending_fit(self, *, final: bool = False) -> Callable[[], None] | None:
        """Slow work that is due before the next proposal, if any.

        It may run in another thread while results arrive. `propose` runs only the first itself.
        The `final` one brings the estimate up to date with every result.
        """
        return None

    def to_data(self) -> dict[str, Any] | None:
        """What the estimate rests on besides the evidence, so that a resume needs no refit."""
        return None

    def restore(self, data: Mapping[str, Any]) -> None:  # noqa: B027
        """From what `to_data` gave."""
