"""Which level of the output fails with a given probability?"""

import math
from collections.abc import Sequence
from dataclasses import replace

from mrm_dist.answer import grounds, wording
from mrm_dist.answer.statement import Answer, Fact, Quantity
from mrm_dist.rounding import compact
from mrm_dist.store.records import Step, Summary

_LEVEL = Quantity("design level", "level")
_METHOD = (
    "The study moved its own threshold towards the level, and judged every result again at each "
    "move. The estimate carries the probability at that threshold over to the level."
)


def answer(summary: Summary) -> Answer:
    level = summary.sought
    bounds = grounds.bounded(summary, _LEVEL, (level.lower, level.upper))
    if bounds.range and not any(map(math.isfinite, bounds.range)):
        bounds = replace(bounds, range=None, reason="no result has set one", assumes=())
    estimate = grounds.estimated(summary, _LEVEL, level.estimate, level.interval, level.no_estimate)
    sought = f"the level that fails with probability {compact(level.probability, 15)}"
    outcomes = "none yet: the first calls have not given a threshold to judge them by"
    if level.threshold is not None:
        outcomes = f"judged by the threshold {compact(level.threshold, 9)}, where the calls gather"
    return Answer(
        question=f"What is {sought}?",
        sentence=wording.sentence(summary.calls, sought, [bounds, estimate]),
        statements=grounds.strongest_first([bounds, estimate]),
        preface=[Fact("Sought", sought)],
        outcomes=[Fact("Outcomes", outcomes)],
        threshold="the level",
        method=_METHOD,
        trace=_trace,
        fields={"level": level},
    )


def of_the_level(step: Step) -> Step:
    """With the level's figures in place of those of p."""
    level = step.sought
    low, high = level.interval or (None, None)
    return Step(step.calls, level.lower, level.upper, level.estimate, None, low, high)


def _trace(history: Sequence[Step]) -> list[Step]:
    """A correction leaves the earlier steps with no level."""
    return [of_the_level(step) for step in history if step.level]
