"""A confidence sequence for p, from the failures among the first n of independent samples.

For each odds ratio r, the likelihood ratio r^S / (1 - p + r p)^n is a martingale of mean one, and
so is any mixture M of them. By Ville's inequality it ever reaches 1 / (1 - confidence) with at most
that chance. Until then p is not ruled out, however n is chosen.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mrm_dist.method.arrays import Floats, Ints

# The ratio that rules a value out soonest is about S over its expected count. Every sample costs,
# so most of the weight is on the bold ones, which need few failures.
_LOG_RATIOS = np.array([3.0, 1.6, 1.0, 0.6, 0.35, 0.2, 0.1, 0.05, 0.02])
_WEIGHTS = np.array([0.26, 0.22, 0.18, 0.14, 0.09, 0.05, 0.03, 0.02, 0.01])
# The counts of failures at which the ends are looked for: each at first, then 1% apart.
COUNTS: Ints = np.unique(np.geomspace(1, 2**18, 1250).astype(np.int64)) - 1


@dataclass(frozen=True)
class End:
    """The part of M that rules out high values of p, or low ones."""

    side: int  # 1 for the upper end, and -1 for the lower
    share: float  # of the mixture

    def evidence(self, p: float, failures: Any, samples: Any, confidence: float) -> Any:
        """The log of that part over its threshold: from zero on, p is ruled out."""
        log_ratios = -self.side * _LOG_RATIOS
        terms = np.multiply.outer(failures, log_ratios)
        terms -= np.multiply.outer(samples, np.log1p(p * np.expm1(log_ratios)))
        scale = np.log(_WEIGHTS * self.share * (1 - confidence))
        return np.logaddexp.reduce(terms + scale, axis=-1)

    def best(self, failures: Ints, samples: Ints, confidence: float) -> float:
        """The tightest end that any of these pairs of counts gives."""
        end = float(self.side > 0)
        while len(failures):
            found = self.evidence(end, failures, samples, confidence)
            if found[row := int(np.argmax(found))] <= 1e-6:
                break
            counts = failures[row], samples[row], confidence
            seen = failures[row] / samples[row]
            root = brentq(self.evidence, seen, end, counts, xtol=1e-300, rtol=1e-12)
            end = float(np.clip(root * (1 + self.side * 1e-11), 0, 1))
            better = found > 0
            better[row] = False
            failures, samples = failures[better], samples[better]
        return end


# Nearly every requirement asks that p be below something.
UPPER, LOWER = End(1, 0.75), End(-1, 0.25)


@lru_cache(maxsize=4)
def samples_to_prove_below(required: float, confidence: float) -> Floats:
    """For each of `COUNTS`, the fewest samples among which so many may fail."""
    few, enough = COUNTS / required, (4.0 * COUNTS + 50 - 2 * np.log1p(-confidence)) / required
    for _ in range(50):
        middle = (few + enough) / 2
        proves = UPPER.evidence(required, COUNTS, middle, confidence) > 1e-5
        few, enough = np.where(proves, few, middle), np.where(proves, middle, enough)
    return np.asarray(np.ceil(enough))
