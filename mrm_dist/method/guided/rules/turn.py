"""What a rule is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.proposal import Proposal
from mrm_dist.method.strategy import Goal


@dataclass(frozen=True)
class Turn:
    """The choice of one point."""

    evidence: Evidence
    outlook: Outlook
    goal: Goal
    running: Floats  # the ranks of the calls whose results may decide other points
    rng: np.random.Generator

    def is_wanted(self, ranks: Floats) -> bool:
        """Whether a call there could start at once: no result decides it, and none to come."""
        evidence, apart = self.evidence, self.evidence.event.order.apart
        others = self.running, evidence.pending.positions  # A held point is not kept waiting.
        return evidence.infer(ranks) is None and all(apart(ranks[None], x)[0] for x in others)


Rule = Callable[[Turn], Proposal | None]  # None passes the turn on.
