"""The guided strategy's surrogates, fitted afresh to a stored study of either strategy.

No bound rests on them. Points are in the scores of the study's own distributions.
"""

from dataclasses import dataclass

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.outlook import Outlook, Recipes
from mrm_dist.method.guided.predict.surface import Crossings, Surface
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.measure import to_ranks
from mrm_dist.problem.cube import Cube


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
    recipes = study.revised(count, earlier.recipes if earlier else Recipes())
    if recipes is None:
        return None
    results = study.first(count)
    return Forecast(recipes, recipes.surfaces(results)[0], results[0].orthants)


def fit_outlook(study: StudyResults) -> Outlook | None:
    """From all the results, if they allow a fit."""
    if (recipes := study.recipes) is None:
        return None
    evidence, results = study.evidence, study.first(recipes.fitted)
    return Outlook.of(evidence.event, evidence.measure, recipes, results, study.settings.seed)


def fit_surfaces(study: StudyResults) -> list[Surface] | None:
    """That outlook's surfaces alone."""
    recipes = study.recipes
    return None if recipes is None else recipes.surfaces(study.first(recipes.fitted))


def decided(study: StudyResults, count: int) -> Orthants:
    """What the first `count` results decide of a lone limit."""
    return study.first(count)[0].orthants


def physical(cube: Cube, points: Floats) -> Floats:
    """The physical points for rows of scores."""
    return np.array([cube.values(ranks) for ranks in to_ranks(points)], float)
