"""Probes for the bounds on a level.

The bounds on p at the level itself never clear the probability, so results there cannot bound it.
Probes go to a flank instead: a threshold some way from one of the level's bounds toward the level.
Once the bounds on p there have cleared the probability, that is the new bound.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mrm_dist.method.event import Limit
from mrm_dist.method.guided.outlook import Bearing
from mrm_dist.method.guided.rules.probes import Prober
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.guided.surrogates.surrogate import Recast
from mrm_dist.method.level.bounds import NODES
from mrm_dist.method.level.curve import Curve
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import Measure, to_ranks
from mrm_dist.method.order import Cell
from mrm_dist.method.proposal import Proposal

# Shares of the way from the level to its bound, in the normal quantile of p.
_NEW = 0.8
_KEPT = 0.6, 0.98  # A flank that moved with every new curve would waste the probes made for it.


def next_flank(curve: Curve, level: float, bound: float, flank: float | None) -> float:
    aim = curve.score(level)
    gap = curve.score(bound) - aim
    if flank is not None and gap and _KEPT[0] < (curve.score(flank) - aim) / gap < _KEPT[1]:
        return flank
    return curve.threshold(aim + _NEW * gap)


class Flank:
    """The results, judged by another threshold. It needs ones that are `failing` there, or safe."""

    def __init__(self, limit: Limit, measure: Measure, *, failing: bool) -> None:
        self.limit, self._failing = limit, failing
        self._judged = LimitEvidence(limit, measure, NODES)

    def __len__(self) -> int:
        return len(self._judged)

    def is_of(self, limit: Limit) -> bool:
        return (limit.threshold, limit.tolerance) == (self.limit.threshold, self.limit.tolerance)

    def learn(self, cell: Cell, value: float) -> None:
        margin = self.limit.margin(value)
        self._judged.learn(len(self), cell, margin, bool(self.limit.fails(margin)), len(self))

    def clears(self, probability: float) -> bool:
        lower, upper = self._judged.bounds
        return lower > probability if self._failing else upper < probability

    def probe(self, turn: Turn, p: float) -> Proposal | None:
        """`p` is roughly that at this threshold. The turn is of the study's own."""
        evidence, (surface, bearing) = turn.evidence, turn.outlook.views[0]
        offset = evidence.event.limits[0].margin(self.limit.threshold)
        fits = [Recast(fit, offset=offset) for fit in surface.surrogate.fits]
        surface = replace(surface, surrogate=replace(surface.surrogate, fits=fits))
        point = bearing.point + (ndtri(p) - ndtri(bearing.probability)) * bearing.normal
        prober = Prober(turn, self._judged, surface, Bearing(point, bearing.normal, p))
        if not (found := prober.best({self._failing: 1.0})).worth > 0:
            return None
        scores = self._judged.own.placed(found.point, np.zeros(evidence.dimension))
        return Proposal(to_ranks(scores), "flank")
