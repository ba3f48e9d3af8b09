"""The guided strategy's surrogate, fitted afresh to a stored study of either strategy.

No bound rests on it. Points are in the standard normal space of the study's own distributions.
"""

from dataclasses import dataclass

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.fit import Recipe
from mrm_dist.method.guided.lines import Lines, aim
from mrm_dist.method.guided.sample import Results
from mrm_dist.method.guided.space import Orthants, to_normal, to_unit
from mrm_dist.method.guided.surface import Crossings, Surface
from mrm_dist.problem.cube import Cube


@dataclass(frozen=True)
class Forecast:
    """Where the first results of a study put the limit surface."""

    recipe: Recipe
    surface: Surface
    known: Orthants

    def aim(self, rng: np.random.Generator) -> Lines:
        return aim(self.surface, self.known, rng)

    def cross(self, lines: Lines, bases: Floats) -> Crossings:
        return self.surface.cross(bases, lines.direction, self.known, lines.start)

    def normals(self, points: Floats) -> Floats:
        """The surface's normals, which point away from failure along every axis."""
        return np.maximum(self.surface.surrogate.normals(points), 1e-9)


def fit_forecast(
    study: StudyResults, count: int, earlier: Forecast | None = None
) -> Forecast | None:
    """Learn from the first `count` results alone. None means that they allow no fit."""
    fails = study.fails[:count]
    if fails.all() or not fails.any():
        return None
    corners = study.corners[:count]
    margins = study.cube.margin(study.values[:count])
    results = Results(study.cells.position[:count], corners, margins, fails)
    try:
        recipe = (earlier.recipe if earlier else Recipe(0)).revised(results)
        return Forecast(recipe, recipe.surface(results), decided(study, count))
    except (ArithmeticError, ValueError):
        return None


def decided(study: StudyResults, count: int) -> Orthants:
    """What the first `count` results decide."""
    return Orthants.of(to_normal(study.corners[:count]), study.fails[:count])


def physical(cube: Cube, points: Floats) -> Floats:
    """The physical points for rows of standard normal ones."""
    return np.array([cube.values(unit) for unit in to_unit(points)], float)
