"""How likely is failure? A stop rule may ask for a verdict on that, or for a proved interval."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrm_dist.method.proof.needs import smallest_provable
from mrm_dist.method.proof.sequence import COUNTS, samples_to_prove_below
from mrm_dist.method.proof.stream import LONGEST
from mrm_dist.method.strategy import Goal
from mrm_dist.store.records import Step, side_of
from mrm_dist.study.plausibility import backwards, pile_advice
from mrm_dist.study.questions.base import Question
from mrm_dist.study.rules import StopRules, calls_to_reach

_EARLY = 30  # calls; before these the bounds show no trend
_PATIENCE = 2000  # calls, where there is no budget


class ProbabilityQuestion(Question):
    def met(self, rules: StopRules, exhausted: str | None) -> str | None:
        return exhausted or rules.met(self.step(), self.inference.proved(rules.confidence))

    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        inference, doubt = self.inference, None
        if inference.piles and not inference.void:
            doubt = pile_advice(self.problem, inference.piles[0])
        elif not inference.void:
            ended = self.met(rules, exhausted) is not None
            doubt = backwards(self.problem, inference.evidence, self.step(), ended)
        return {
            "proved": inference.proved(rules.confidence),
            "warnings": [doubt] if doubt else [],
            "limits_in_doubt": doubt is not None,
        }

    def check_rules(self, rules: StopRules, otherwise: str = "") -> None:
        if rules.confidence is None:
            super().check_rules(rules, ", or set stop.confidence for a proof by plain Monte Carlo")

    def goal(self, rules: StopRules) -> Goal:
        goal = super().goal(rules)
        if rules.confidence is None or (rules.decide or 1) < smallest_provable(rules.confidence):
            return goal
        narrow = goal.narrow or (rules.decide is None and rules.relative_error is None)
        (stream := self.inference.stream).update()
        return replace(goal, narrow=narrow, confidence=rules.confidence, stream=stream)

    def warnings(self, rules: StopRules) -> list[str]:
        if rules.confidence is None:
            return _bounds_too_slow(rules, self.step(), self.inference.table.history)
        return _out_of_reach(rules, self.step(), self.inference.no_bounds)


def _bounds_too_slow(rules: StopRules, step: Step, history: Mapping[int, Step]) -> list[str]:
    """For a `decide` that the bounds alone must meet, if their trend says that they will not."""
    required, earlier = rules.decide, history.get(step.calls // 2)
    if required is None or earlier is None or step.calls < _EARLY:
        return []
    if side_of(required, (step.lower, step.upper)):
        return []

    def short(then: Step) -> float:
        """The factor by which the bound that is nearer to it misses the requirement."""
        above = (step.estimate or step.lower) > required
        return required / max(then.lower, 1e-300) if above else then.upper / required

    needed = calls_to_reach(1.0, earlier.calls, short(earlier), step.calls, short(step))
    if needed is not None and step.calls + needed <= (rules.calls or _PATIENCE):
        return []
    return [
        f"At their present pace the bounds will not settle decide = {required:g}. With "
        "confidence = 0.95 in [stop], a proved interval may settle it; the calls made are kept."
    ]


def _out_of_reach(rules: StopRules, step: Step, no_bounds: str | None) -> list[str]:
    """What the proved interval cannot do, or only at the price of plain Monte Carlo."""
    assert rules.confidence is not None
    least, found = smallest_provable(rules.confidence), []
    if (rules.decide or step.estimate or math.inf) < least:
        found.append(
            f"The stream of samples can prove no limit on p below {least:.2g}. Only the "
            "bounds can go lower."
        )
    if no_bounds:
        found.append(
            "With no order to use, the proved interval is plain Monte Carlo, at a call for each "
            f"sample: {_price(rules, step.estimate, rules.confidence)}."
        )
    return found


def _price(rules: StopRules, p: float | None, confidence: float) -> str:
    """It is logged whenever its wording changes, so it goes by one digit of the estimate."""
    p = p and float(f"{p:.0e}")
    required = rules.decide or (p and p * (1 + min(rules.relative_width or 2, 2) / 2))
    if not required or required >= 1:
        each = smallest_provable(confidence) * LONGEST
        return f"it takes at least {each:.1f} / q calls to prove p below q"
    lengths = samples_to_prove_below(required, confidence)
    enough = lengths[lengths * (p or 0) <= COUNTS + 0.5]
    if p is None or not len(enough):
        return f"it takes at least {lengths[0]:,.0f} calls to prove p below {required:g}"
    return f"it takes about {enough[0]:,.0f} calls to prove p below {required:g}"
