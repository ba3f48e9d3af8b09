"""All that the state machine knows of what a study seeks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from mrm_dist.errors import InputError
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided import Guided
from mrm_dist.method.strategy import Goal
from mrm_dist.method.uniform import Uniform
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import Record, Settings, Step, Summary
from mrm_dist.study import doubts
from mrm_dist.study.checks import Check
from mrm_dist.study.inference import Inference, Method
from mrm_dist.study.plausibility import pile_advice
from mrm_dist.study.rules import StopRules
from mrm_dist.study.table import PointTable


@dataclass(frozen=True)
class Relocation:
    """From now on the calls gather at this cube's event, and every result is judged by it."""

    cube: Cube
    rise: float = 0.0  # the old margin at the new threshold


Steering = Check | Relocation | Literal["wait"] | None


class Question(ABC):
    """It gives the event that calls gather at, says when they suffice, and reads off the figures.

    Dispatch, the guard, the bounds and the estimate of that event's probability are the same for
    every question. Where a method takes `exhausted`, that says why no call is left for the event.
    """

    inference: Inference
    medians_may_fail = False  # with no sign that the study is set up backwards

    def __init__(self, problem: Problem, stored: Summary) -> None:
        self.problem = problem

    @cached_property
    def cube(self) -> Cube:
        """With the event that the outcomes are about."""
        return Cube(self.problem)

    @property
    def aimed(self) -> bool:
        """Whether there is an event yet. Until there is, `steer` chooses every call."""
        return True

    @property
    def refusal(self) -> str | None:
        """Why the results show that there is no answer, if they do."""
        if not self.inference.piled_up:
            return None
        return f"{pile_advice(self.problem, self.inference.piles[0])} {doubts.KEPT}"

    @abstractmethod
    def met(self, rules: StopRules, exhausted: str | None) -> str | None:
        """Why no further call is needed, if none is."""

    @abstractmethod
    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        """What it sets in the summary: the answer's figures, and whatever a resume needs."""

    def check_rules(self, rules: StopRules, otherwise: str = "") -> None:
        """Refuse a rule that nothing could meet."""
        for key in "decide", "relative_width":
            if getattr(rules, key) is not None and (reason := self.cube.why_no_bounds()):
                raise InputError(
                    f"stop.{key} is met by the bounds, and there are none: {reason}. "
                    f"Use calls or relative_error{otherwise}"
                )

    def check_strategy(self, strategy: str) -> None:
        if strategy == "uniform" and (reason := self.cube.why_no_bounds()):
            raise InputError(
                'study.strategy = "uniform" draws between the bounds, and there are none: '
                f'{reason}. Use "guided"'
            )

    def aim_trial(self, at_limits: Callable[[], None], at_level: Callable[[float], None]) -> None:
        """Send `mrm check` to the declared limits, or to the level of a probability."""
        at_limits()

    def trial_warnings(self, values: Collection[float]) -> list[str]:
        """About the distinct values that `mrm check` got of a lone output."""
        return []

    def infer(
        self, settings: Settings, table: PointTable, checked: Summary | None = None
    ) -> Inference:
        return Inference(self.cube, settings, table, self._method, checked)

    def attach(self, inference: Inference) -> None:
        """The inference is new. This is the time to give its strategy rules of one's own."""
        self.inference = inference

    def forget(self) -> None:  # noqa: B027
        """The effects or the tolerance have changed, so the stored figures may not hold."""

    def learn(self, *, now: bool = False) -> None:  # noqa: B027
        """Results have come. Unless `now`, slow work may wait for more of them."""

    def step(self) -> Step:
        """The figures now. They enter the history as well."""
        return self.inference.step()

    def goal(self, rules: StopRules) -> Goal:
        return Goal(rules.decide, rules.relative_width is not None, rules.calls)

    def pending_fit(self) -> Callable[[], None] | None:
        """Slow work that is due before the next point, and that another thread may do."""
        return self.inference.pending_fit()

    def steer(self, rules: StopRules, exhausted: str | None) -> Steering:
        """A call of its own, a move or a wait. None leaves the next point to the strategy."""
        return None

    def warnings(self, rules: StopRules) -> list[str]:
        return []

    def _method(self, settings: Settings, results: Sequence[Record]) -> Method:
        evidence = Evidence(self.cube.event(settings.tolerance), self.cube.measure)
        kind = Uniform if settings.strategy == "uniform" else Guided
        strategy = kind(evidence, settings.seed, settings.dispatch == "eager")
        return Method(evidence, strategy, lambda: evidence)
