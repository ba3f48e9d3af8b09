"""Calls in decided territory, which alone can show a wrong effect in a pass/fail simulator."""

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.strategy import Proposal


def audit(evidence: Evidence, axis: int, rng: np.random.Generator) -> Proposal:
    """Move a recent result along one axis, the way that should keep its outcome.

    Recent results lie near the limit state, so if the axis points the wrong way a step of one
    to three standard deviations is likely to cross it.
    """
    row = rng.integers(len(evidence) // 2, len(evidence))
    unit = np.clip(evidence.positions[row], 1e-15, 1 - 1e-15)
    start = ndtri(unit[axis])
    step = rng.uniform(1, 3) * (-1 if evidence.fails[row] else 1)
    reach = max(4.0, abs(start))  # Simulators crash in tails that the study has no need of.
    unit[axis] = ndtr(np.clip(start + step, -reach, reach))
    return Proposal(unit, "audit")
