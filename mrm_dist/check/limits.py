"""Signs in a check's calls that what counts as failure is not what was meant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrm_dist.check.advice import place
from mrm_dist.check.calls import Call
from mrm_dist.check.moves import fails
from mrm_dist.check.trial import Trial
from mrm_dist.method.event import Limit
from mrm_dist.method.order import UNKNOWN
from mrm_dist.method.pile_up import PileUp, pile_up
from mrm_dist.study import doubts
from mrm_dist.study.plausibility import pile_advice
from mrm_dist.studyfile.file import StudyFile


@dataclass(frozen=True)
class Doubt:
    text: str
    certain: bool = False  # The study should not run as it is.


def doubts_of(file: StudyFile, trial: Trial) -> Iterator[Doubt]:
    problem = file.problem
    for limit in trial.declared:
        if pile := _pile_up(trial, limit):
            yield Doubt(f"{_place(file, limit)}: {pile_advice(problem, pile)}", pile.certain)
    medians = trial.repeats[0]
    if problem.fails(medians.execution.values) and not trial.question.medians_may_fail:
        passed = [limit for limit in trial.declared if fails(limit, medians)]
        outputs = [limit.output for limit in passed] if problem.outputs else []
        values = [call.execution.values[passed[0].output] for call in _giving(trial, passed[0])]
        text = doubts.medians_fail(outputs, problem.when, values)
        yield Doubt(f"{_place(file, passed[0])}: {text}")


def _giving(trial: Trial, limit: Limit) -> list[Call]:
    return [call for call in trial.calls.all if limit.output in call.execution.values]


def _pile_up(trial: Trial, limit: Limit) -> PileUp | None:
    if not (calls := _giving(trial, limit)):
        return None
    margins = np.array([limit.margin(call.value(limit.output)) for call in calls], float)
    directions = limit.order.directions
    signs = np.where(directions == UNKNOWN, np.nan, directions)
    scores = (np.array([call.scores for call in calls]) * signs)[:, directions != 0]
    return pile_up(limit, margins, scores.__getitem__, discrete=trial.discrete)


def _place(file: StudyFile, limit: Limit) -> str:
    if not file.problem.outputs:
        return place(file.path, ["failure"], "when|threshold")
    key = "fails_below" if limit.side > 0 else "fails_above"
    return place(file.path, ["outputs", limit.output], key)
