"""The solvers' true probabilities: python -m benchmarks.solvers.reference [SOLVER ...]

It is importance sampling on the solver itself, with plain learning's process as a control variate.
"""

import sys
import time

import numpy as np
from scipy.special import ndtr

from benchmarks.solvers import plain
from benchmarks.solvers.catalogue import SOLVERS

_CLOUDS, _POINTS = 16, 2**15
_SECONDS, _MOST_CALLS = 1.5, 6000  # of the solver, for each cloud


def probability(solver):
    """With its standard error."""
    rng = np.random.default_rng(0)
    *_, (process, centres) = plain.run(solver, [40] + [20] * 6, rng)
    start = time.perf_counter()
    plain.simulate(solver, process.z)
    calls = min(round(_SECONDS * len(process.z) / (time.perf_counter() - start)), _MOST_CALLS)
    found = []
    for _ in range(_CLOUDS):
        x, weights = plain.cloud(centres, _POINTS, rng)
        nearness = np.divide(*process.predict(x)[:2])
        odds = weights * (1 + (nearness / 2) ** 2) ** -2
        odds = np.minimum(odds, np.quantile(odds, 0.95))
        picks = rng.choice(_POINTS, calls, p=odds / odds.sum())
        misses = (plain.simulate(solver, x[picks]) >= solver.threshold) - ndtr(nearness[picks])
        correction = np.mean(misses * weights[picks] * odds.sum() / odds[picks])
        found.append(np.mean(weights * ndtr(nearness)) + correction / _POINTS)
    return np.mean(found), np.std(found, ddof=1) / _CLOUDS**0.5


if __name__ == "__main__":
    for name in sys.argv[1:] or SOLVERS:
        p, error = probability(SOLVERS[name])
        print(f"{name}: {p:.4g} ± {error / p:.2%}", flush=True)
