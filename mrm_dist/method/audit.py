"""Calls in decided territory, which alone can show a wrong effect in a pass/fail simulator."""

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.proposal import Proposal

_FIRST_ROUND_AFTER = 6  # calls; by then the results lie near the limit state


def audits_due(share: float, calls: int, dimension: int) -> int:
    """A share of the calls, but one for each input early on: a wrong study may end quickly."""
    return max(int(share * calls), dimension) if share and calls >= _FIRST_ROUND_AFTER else 0


def audit(evidence: Evidence, axis: int, rng: np.random.Generator) -> Proposal:
    """Move a recent result along one axis, the way that should keep its outcome.

    Recent results lie near the limit state, so if the axis points the wrong way a long step is
    likely to cross it.
    """
    row = rng.integers(len(evidence) // 2, len(evidence))
    ranks = np.clip(evidence.positions[row], 1e-15, 1 - 1e-15)
    sign = -1 if evidence.fails[row] else 1
    # No further than 3.5 standard deviations: simulators crash in tails that no study needs.
    end = max(rng.uniform(1.5, 3.5), sign * ndtri(ranks[axis]))
    ranks[axis] = ndtr(sign * end)
    return Proposal(ranks, "audit")
