"""Guaranteed bounds on a quantile of the output, from the stored points and their values."""

import math

import numpy as np

from mrm_dist.analysis.results import StudyResults
from mrm_dist.errors import InputError
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.region import EXACT_NODES
from mrm_dist.problem.cube import Cube


def quantile_bounds(study: StudyResults, cube: Cube, level: float) -> tuple[float, float]:
    """Bounds on the value that the output stays at or below with probability `level`.

    They are the thresholds at which the bounds on p first clear that probability, from each side.
    """
    name, *others = cube.problem.output_names
    if others:
        raise InputError("a quantile is of a lone output, and this study has several")
    if reason := cube.why_no_bounds():
        raise InputError(f"a quantile needs bounds, and there are none: {reason}")
    limit = cube.event(study.settings.tolerance).limits[0]
    values = np.array([(record.values or {}).get(name) for record in study.results], float)
    usable = study.placeable(cube) & ~np.isnan(values)
    values, cells = values[usable], cube.locate(study.inputs[usable])
    rising = np.argsort(limit.margin(values), kind="stable").tolist()
    share = level if limit.side > 0 else 1 - level

    def first_to_clear(rows: list[int], failed: bool) -> float:
        evidence = LimitEvidence(limit, cube.measure, EXACT_NODES)
        for row in rows:
            evidence.learn(row, cells.row(row), math.nan, failed, row)
            if not evidence.bounds[0] <= share <= evidence.bounds[1]:
                return float(values[row])
        return limit.side * (math.inf if failed else -math.inf)

    ends = first_to_clear(rising, failed=True), first_to_clear(rising[::-1], failed=False)
    return min(ends) - limit.tolerance, max(ends) + limit.tolerance
