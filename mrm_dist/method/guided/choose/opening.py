"""The opening: from the safe result nearest failure, one step along each axis shows the slopes."""

import numpy as np

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.predict.sample import has_slope
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.strategy import Proposal

_MOST_OF_THE_BUDGET = 0.3  # Draws show the slopes too, if less cleanly, and they give an estimate.


def axis_step(evidence: Evidence, budget: int | None) -> Proposal | None:
    memo, limit = evidence.memo or {}, evidence.limits[0]
    axis = memo.get("axis", 0)
    if axis >= evidence.dimension or "fitted" in memo or evidence.dimension == 1:
        return None
    if budget and evidence.dimension > _MOST_OF_THE_BUDGET * budget:
        return None
    if len(evidence) > 2 and not any(has_slope(own.margins) for own in evidence.limits):
        return None
    usable = np.isfinite(limit.margins) & (limit.arrivals < len(evidence))
    safe = (
        usable & ~evidence.fails[limit.arrivals.clip(max=len(evidence) - 1)]
        if len(evidence)
        else usable
    )
    if not safe.any():
        return None
    row = memo.get("from", int(limit.arrivals[safe][np.argmin(limit.margins[safe])]))
    ranks = evidence.positions[row].copy()
    start = evidence.cells[row].low[axis]
    ranks[axis] = to_ranks(to_scores(start) - 1.0)
    return Proposal(ranks, "probe", memo={"axis": axis + 1, "from": row})
