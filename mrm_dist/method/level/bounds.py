"""Guaranteed bounds on a level, from the results and their order alone."""

import math

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Limit
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import Cell
from mrm_dist.method.region import EXACT_NODES, ROUNDING
from mrm_dist.method.system import Bounds

OPEN_ENDED = -math.inf, math.inf
NODES = EXACT_NODES // 5  # for a running study, which cuts these regions afresh again and again


def level_bounds(
    limit: Limit,
    measure: Measure,
    cells: Cell,
    values: Floats,
    probability: float,
    exact_nodes: int = EXACT_NODES,
) -> Bounds:
    """The thresholds at which the bounds on p first clear the probability, from each side.

    A result says that every point on its worse side has a value at least as bad, to within the
    tolerance. The limit's own threshold plays no part. `cells` has a row for each value.
    """
    rising = np.argsort(limit.side * values, kind="stable").tolist()

    def first_to_clear(rows: list[int], failed: bool) -> float:
        evidence = LimitEvidence(limit, measure, exact_nodes)
        for row in rows:
            box = evidence.learn(row, cells.row(row), math.nan, failed, row)
            assert box is not None
            # A region that is short of nodes may miss what one box shows, by Boole's inequality.
            outside = float(box[0].sum() + (1 - box[1]).sum()) * (1 + ROUNDING)
            alone = outside < (1 - probability if failed else probability)
            if alone or not evidence.bounds[0] <= probability <= evidence.bounds[1]:
                return float(values[row])
        return limit.side * (math.inf if failed else -math.inf)

    ends = first_to_clear(rising, failed=True), first_to_clear(rising[::-1], failed=False)
    return min(ends) - limit.tolerance, max(ends) + limit.tolerance
