"""The estimate of p under other distributions, for the studies whose draws come from a cloud.

The surrogates say by what factor the new density changes each probability, and the study's own
estimate says what that probability was.
"""

from collections.abc import Sequence

import numpy as np

from mrm_dist.analysis.forecast import physical
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.reweighting import density_ratio, require_draws
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.strategy import Estimate
from mrm_dist.problem.cube import Cube

_Z95 = 1.96


def rescaled(
    study: StudyResults, cube: Cube, cloud: Cloud, olds: Sequence[Estimate]
) -> list[Estimate]:
    """From the old estimate of each of the cloud's targets. Without one, there is no new one."""
    failing = cloud.reading.verdicts.any(axis=(0, 1))
    masses = cloud.reading.verdicts[..., failing] * cloud.weights[failing]
    ratios = density_ratio(study, cube, physical(study.cube, cloud.scores[failing]))
    factors = masses @ ratios / masses.sum(axis=-1)  # [scenario, target]
    found = []
    for target, old in enumerate(olds):
        shares = masses[:, target].mean(axis=0) / masses[:, target].sum(axis=-1).mean()
        factor = shares @ ratios
        overlap = factor**2 / (shares @ ratios**2)
        if not target:
            require_draws(study, overlap)
        if old.value is None or old.interval is None or not overlap > 0:
            found.append(Estimate(reason="the study has no estimate of its own yet"))
            continue
        noise = np.nanvar(factors[:, target]) + shares**2 @ (ratios - factor) ** 2
        # The draws tested the surrogates where the old density was, and less where the new one is.
        reaches = (np.array(old.interval) - old.value) * factor / np.sqrt(overlap)
        below, above = np.hypot(reaches, _Z95 * old.value * np.sqrt(noise)).tolist()
        value = float(factor * old.value)
        found.append(Estimate(value, interval=(value - below, value + above)))
    return found
