"""Quantiles of the output, and the level that a study seeks, from its stored calls."""

from numbers import Real

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.errors import InputError
from mrm_dist.method.level.bounds import OPEN_ENDED, level_bounds
from mrm_dist.method.level.estimate import TOO_FAR, Sighting, have_met, within
from mrm_dist.method.memos import from_data
from mrm_dist.method.order import Cell
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.effects import limits_of
from mrm_dist.store.records import Level
from mrm_dist.study.questions.level_search import Search


def share_of(cube: Cube, level: float) -> float:
    """How often a threshold fails, if the output stays at or below it with probability `level`."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"a quantile's level must be between 0 and 1, as in 0.99, got {level!r}")
    name, *others = cube.problem.output_names
    if others:
        raise InputError("a quantile is of a lone output, and this study has several")
    if reason := cube.why_no_bounds(name):
        raise InputError(f"the output's quantiles have no bounds: {reason}")
    return float(level if limits_of(cube.problem)[0].side > 0 else 1 - level)


def level_under(study: StudyResults, cube: Cube, sought: Level, p: Estimate) -> Level:
    """Under other distributions, which give this `p` at the study's threshold.

    The study's own curve leads from there to the level, so that must not have moved far.
    """
    share = sought.probability
    bounds = OPEN_ENDED if cube.why_no_bounds() else bounds_at_share(study, cube, share)
    values = np.array([record.value for record in study.results if record.value is not None])
    found, search = Estimate(reason=p.reason), from_data(Search, study.summary.search)
    if search and search.curve and sought.threshold is not None:
        found = Sighting(share, sought.threshold, search.curve, values, cube.discrete).estimate(p)
    if found.reason == TOO_FAR:
        found = Estimate(reason="the level has moved too far from the calls")
    found = within(found, bounds, have_met(bounds, values))
    return Level(*bounds, found.value, found.interval, share, sought.threshold, found.reason)


def bounds_at_share(
    study: StudyResults, cube: Cube, share: float, cells: Cell | None = None
) -> Bounds:
    """On the threshold that fails with this probability. `cells` replace the cube's own."""
    limit = cube.event(study.settings.tolerance).limits[0]
    values = np.array([(record.values or {}).get(limit.output) for record in study.results], float)
    usable = study.placeable(cube) & ~np.isnan(values)
    if not usable.any():
        return OPEN_ENDED
    cells = cells or cube.locate(study.inputs)
    cells = Cell(cells.low[usable], cells.high[usable])
    return level_bounds(limit, cube.measure, cells, values[usable], share)
