"""The guided strategy's surrogates, fitted afresh to a stored study of either strategy.

No bound rests on them. Points are in the scores of the study's own distributions.
"""

from dataclasses import dataclass

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.outlook import Outlook, Recipes
from mrm_dist.method.guided.predict.sample import Results
from mrm_dist.method.guided.predict.surface import Crossings, Surface
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.measure import to_ranks
from mrm_dist.problem.cube import Cube

_STAGES = 0.5, 0.7, 1.0  # of the results: the families are told apart by what they foresee


@dataclass(frozen=True)
class Forecast:
    """Where the first results of a study put a lone limit."""

    recipes: Recipes
    surface: Surface
    known: Orthants

    def cross(self, lines: Lines, bases: Floats) -> Crossings:
        return lines.cross(self.surface, bases, self.known)


def fit_forecast(study: StudyResults, count: int, earlier: Forecast | None) -> Forecast | None:
    """Learn from the first `count` results alone. None means that they allow no fit."""
    recipes = _revised(study, count, earlier.recipes if earlier else Recipes())
    if recipes is None:
        return None
    results = _first(study, count)
    return Forecast(recipes, recipes.surfaces(results)[0], results[0].orthants)


def fit_outlook(study: StudyResults) -> Outlook | None:
    """From all the results, if they allow a fit."""
    evidence, recipes = study.evidence, _stored_recipes(study)
    for share in _STAGES[-1:] if recipes.limits else _STAGES:
        if (count := round(share * len(evidence))) > recipes.fitted:
            recipes = _revised(study, count, recipes) or recipes
    if not recipes.limits or evidence.fails.all() or not evidence.fails.any():
        return None
    results = _first(study, recipes.fitted)
    return Outlook.of(evidence.event, evidence.measure, recipes, results, study.settings.seed)


def decided(study: StudyResults, count: int) -> Orthants:
    """What the first `count` results decide of a lone limit."""
    return _first(study, count)[0].orthants


def physical(cube: Cube, points: Floats) -> Floats:
    """The physical points for rows of scores."""
    return np.array([cube.values(ranks) for ranks in to_ranks(points)], float)


def _first(study: StudyResults, count: int) -> list[Results]:
    return [Results.first(count, limit) for limit in study.evidence.limits]


def _stored_recipes(study: StudyResults) -> Recipes:
    memos = (record.memo for record in reversed(study.records) if record.memo)
    return Recipes.from_memo(next((memo for memo in memos if "limits" in memo), {}))


def _revised(study: StudyResults, count: int, recipes: Recipes) -> Recipes | None:
    fails = study.evidence.fails[:count]
    if fails.all() or not fails.any():
        return None
    try:
        return recipes.revised(count, _first(study, count), study.settings.seed)
    except (ArithmeticError, ValueError):
        return None
