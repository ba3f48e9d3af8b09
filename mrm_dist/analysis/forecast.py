"""The guided strategy's surrogates, fitted afresh to a stored study of either strategy.

No bound rests on them. Points are in the scores of the study's own distributions.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.outlook import Outlook, Recipes
from mrm_dist.method.guided.predict.committee import Facets, Member
from mrm_dist.method.guided.predict.recipe import Recipe
from mrm_dist.method.guided.predict.sample import Results
from mrm_dist.method.guided.predict.surface import Crossings, Surface
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.measure import to_ranks
from mrm_dist.problem.cube import Cube

_EXACT = 1e-3  # in scores
_PLENTY = 3  # results for each coefficient, which planes cannot fit by chance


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
    """Those that tell the limits' shapes best."""
    if (recipes := study.recipes) is None:
        return None
    results = study.first(recipes.fitted)
    limits = [*map(_exact_planes_alone, recipes.limits, results)]
    return replace(recipes, limits=limits).surfaces(results)


def _exact_planes_alone(recipe: Recipe, results: Results) -> Recipe:
    """Results that crowd into a corner let a process foresee them as well, with any shape."""
    sample = results.sample()

    def is_exact(member: Member) -> bool:
        fit, tested = Facets(member, sample.features), len(sample) >= _PLENTY * member.planes.size
        wrong = fit.mean(sample.points) * np.where(sample.fails, 1, -1)
        return bool(fit.several and tested and max(fit.blurs.max(), wrong.max()) < _EXACT)

    exact = [*filter(is_exact, recipe.members)]
    return replace(recipe, members=exact, lead=np.inf) if exact else recipe


def decided(study: StudyResults, count: int) -> Orthants:
    """What the first `count` results decide of a lone limit."""
    return study.first(count)[0].orthants


def physical(cube: Cube, points: Floats) -> Floats:
    """The physical points for rows of scores."""
    return np.array([cube.values(ranks) for ranks in to_ranks(points)], float)
