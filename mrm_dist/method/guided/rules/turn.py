"""What a rule is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.measure import to_scores
from mrm_dist.method.proposal import Proposal
from mrm_dist.method.strategy import Goal

MOST_AHEAD = 96  # points that the surrogates have yet to learn, and that a choice allows for
_LATEST, _NEIGHBOURS = 300, 2000  # results


@dataclass(frozen=True)
class Turn:
    """The choice of one point."""

    evidence: Evidence
    outlook: Outlook
    goal: Goal
    running: Floats  # the ranks of the calls whose results may decide other points
    rng: np.random.Generator

    @property
    def care(self) -> float:
        """Below 1, so many calls are yet to be learnt from that a long search for one is wasted."""
        ahead = len(self.running) + len(self.evidence) - self.outlook.surfaces[0].seen
        return min(MOST_AHEAD / max(ahead, 1), 1.0)

    @property
    def unlearnt(self) -> Floats:
        """The scores of the calls that have crashed, ended since the fit, or are running."""
        since = self.evidence.positions[self.outlook.surfaces[0].seen :]
        return to_scores(np.concatenate([self.evidence.unknown.positions, since, self.running]))

    def clear_of_crashes(
        self, points: Floats, own: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        """The share of its worth that each keeps, in `own` scores. Simulators crash in patches."""
        calls = self.evidence.unknown.positions, self.evidence.positions[-_NEIGHBOURS:]
        if not len(calls[0]):
            return np.ones(len(points))
        bad, good = (((cdist(points, own(to_scores(at))) + 1e-9) ** -6).sum(axis=1) for at in calls)
        return np.asarray((good / (good + bad)) ** 2)

    @property
    def in_the_way(self) -> Floats:
        """The ranks of the points that are running, or that a new one could keep waiting."""
        return np.concatenate([self.running, self.evidence.pending.positions])

    def probe(self, ranks: Floats) -> Proposal | None:
        return first_free(self.evidence, ranks, self.in_the_way)


Rule = Callable[[Turn], Proposal | None]  # None passes the turn on.


def first_free(evidence: Evidence, ranks: Floats, others: Floats) -> Proposal | None:
    """A probe at the first row that no result decides, and none of the others could."""
    called = evidence.positions[-_LATEST:]
    for one in evidence.event.order.apart(np.atleast_2d(ranks), others):
        # A result is at the ranks of its physical values, which rounding may have moved.
        same = np.where(np.abs(called - one) < 1e-9 * one, called, 0.0).max(axis=0, initial=0.0)
        if evidence.infer(np.where(same > 0, same, one)) is None:
            return Proposal(one, "probe")
    return None
