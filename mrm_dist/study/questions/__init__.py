"""What a study can be asked. A new question is a `Question` here, and its words in `answer/`."""

from mrm_dist.problem.model import Problem
from mrm_dist.store.records import Summary
from mrm_dist.study.questions.base import Question
from mrm_dist.study.questions.level import LevelQuestion
from mrm_dist.study.questions.parametric import CurveQuestion, DesignQuestion
from mrm_dist.study.questions.probability import ProbabilityQuestion


def question_of(problem: Problem, stored: Summary | None = None) -> Question:
    """With a `stored` summary, it goes on from there."""
    kind: type[Question] = ProbabilityQuestion if problem.probability is None else LevelQuestion
    if problem.parameters:
        kind = DesignQuestion if problem.design else CurveQuestion
    return kind(problem, stored or Summary())
