"""The guided strategy's surrogates, fitted afresh to a stored study of either strategy.

No bound rests on them. Points are in the scores of the study's own distributions.
"""

from dataclasses import replace

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.guided.surrogates.committee import Facets, Member
from mrm_dist.method.guided.surrogates.recipe import Recipe
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import to_ranks
from mrm_dist.problem.cube import Cube

_LINES = 1024
_EXACT = 1e-3  # in scores
_PLENTY = 3  # results for each coefficient, which planes cannot fit by chance


def fit_outlook(study: StudyResults) -> Outlook | None:
    """From all the results, if they allow a fit."""
    if (recipes := study.recipes) is None:
        return None
    evidence, surfaces = study.evidence, study.held(recipes.surfaces(study.first(recipes.fitted)))
    system = Target(evidence.event, evidence.measure, surfaces)
    return Outlook.of(system, _LINES, np.random.default_rng(study.settings.seed))


def fit_surfaces(study: StudyResults) -> list[Surface] | None:
    """Those that tell the limits' shapes best."""
    if (recipes := study.recipes) is None:
        return None
    results = study.first(recipes.fitted)
    limits = [*map(_exact_planes_alone, recipes.limits, results)]
    return study.held(replace(recipes, limits=limits).surfaces(results))


def _exact_planes_alone(recipe: Recipe, results: Results) -> Recipe:
    """Results that crowd into a corner let a process foresee them as well, with any shape."""
    sample = results.sample()

    def is_exact(member: Member) -> bool:
        fit, tested = Facets(member, sample.features), len(sample) >= _PLENTY * member.planes.size
        wrong = fit.mean(sample.points) * np.where(sample.fails, 1, -1)
        return bool(fit.several and tested and max(fit.blurs.max(), wrong.max()) < _EXACT)

    exact = [*filter(is_exact, recipe.members)]
    return replace(recipe, members=exact, lead=np.inf) if exact else recipe


def physical(cube: Cube, points: Floats) -> Floats:
    """The physical points for rows of scores."""
    return np.array([cube.values(ranks) for ranks in to_ranks(points)], float)
