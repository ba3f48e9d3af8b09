"""A study's result under other distributions or another threshold, with no new call."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mrm_dist.analysis.bounds import placeable, quantile_bounds, region_under
from mrm_dist.analysis.changes import changed_problem
from mrm_dist.analysis.forecast import physical
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.reweighting import UnsupportedError, reweight
from mrm_dist.errors import InputError
from mrm_dist.method.guided.strategy import arithmetic
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Estimate
from mrm_dist.problem.cube import Cube

_MET = 1e-9  # Bounds this close, as a share of p, are the answer.
_NEARLY_MET = 0.01  # and these are, if the draws have none


@dataclass(frozen=True)
class WhatIf:
    """`lower <= p <= upper` under the new assumptions is certain while `guaranteed` is true.

    Where there is no `estimate`, `reason` says why.
    """

    lower: float
    upper: float
    guaranteed: bool  # false if the bounds rest on outcomes that `on_error` assumed
    estimate: float | None = None
    interval: tuple[float, float] | None = None  # 95%
    reason: str | None = None


def what_if(study: StudyResults, changes: Mapping[str, Any], threshold: float | None) -> WhatIf:
    old = study.summary
    cube = Cube(changed_problem(study.cube.problem, changes, threshold))
    same_event = cube.problem.threshold == study.cube.problem.threshold
    if same_event and not changes:
        reason = "the draws cannot support one yet" if old.estimate is None else None
        return WhatIf(old.lower, old.upper, old.guaranteed, old.estimate, old.interval, reason)
    region = region_under(study, cube)
    bounds = region.lower, region.upper, old.guaranteed or not same_event
    try:
        with arithmetic():
            found = _estimate(study, cube, region, same_event)
    except UnsupportedError as error:
        return WhatIf(*bounds, reason=str(error))
    except (ArithmeticError, np.linalg.LinAlgError):
        return WhatIf(*bounds, reason="no surrogate could be fitted to the results")
    return WhatIf(*bounds, found.value, found.interval)


def quantile(study: StudyResults, level: float, changes: Mapping[str, Any]) -> tuple[float, float]:
    """Guaranteed bounds on a quantile of the output. An end is infinite if no result sets it."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"a quantile's level must be between 0 and 1, as in 0.99, got {level!r}")
    return quantile_bounds(study, Cube(changed_problem(study.cube.problem, changes)), float(level))


def _estimate(study: StudyResults, cube: Cube, region: Region, same_event: bool) -> Estimate:
    lower, upper = region.lower, region.upper
    middle, rarer = Estimate((lower + upper) / 2, interval=(lower, upper)), min(lower, 1 - upper)
    if region.volume == 0 or upper - lower <= _MET * rarer:
        return middle
    if not same_event:
        raise UnsupportedError("the draws were made for the study's own threshold")
    if names := _wider_inputs(study.cube, cube):
        raise UnsupportedError(
            f"the support of {' and '.join(names)} is wider than in the study, and no draw could "
            "fall in the new part"
        )
    if not placeable(study, cube).all():
        raise UnsupportedError("an input that others depend on has a narrower support")
    try:
        if len(cube.signs) == 1:
            raise UnsupportedError("a study of one input makes no draws")
        return reweight(study, cube, region)
    except UnsupportedError:
        if upper - lower <= _NEARLY_MET * rarer:
            return middle
        raise


def _wider_inputs(old: Cube, new: Cube) -> list[str]:
    """The inputs that can now take a value that they could not, found along lines of the cube."""
    dimension = len(new.signs)
    directions = np.vstack([np.eye(dimension), np.ones(dimension)])
    scores = np.multiply.outer(np.linspace(-12.0, 8.2, 128), directions)
    points = [physical(new, scores.reshape(-1, dimension))]
    middle = physical(new, np.zeros((1, dimension)))
    for axis, item in enumerate(new.problem.inputs):
        if not item.given and hasattr(item.distribution.dist, "xk"):  # A rare value hides between.
            atoms = item.distribution.dist.xk
            points.append(np.repeat(middle, len(atoms), axis=0))
            points[-1][:, axis] = atoms - atoms[0] + item.distribution.support()[0]
    rows = np.concatenate(points)
    wider = np.flatnonzero((new.holds(rows) & ~old.holds(rows)).any(axis=0))
    return [new.problem.names[axis] for axis in wider]
