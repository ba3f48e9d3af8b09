"""The solvers' true probabilities: python -m benchmarks.solvers.reference [SOLVER ...]

It samples the solver itself, with plain learning's process as a control variate: along lines if the
solver is monotone, and otherwise at points.
"""

import sys
import time

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from benchmarks.solvers import plain
from benchmarks.solvers.catalogue import SOLVERS

_CLOUDS, _POINTS = 16, 2**15
_SECONDS, _MOST_CALLS = 15, 30_000  # of the solver, for each cloud
_LINES, _STEPS = 2**15, 6


def _roots(margin, steps):
    """By secants, of functions that rise through zero."""
    values = margin(steps)
    slopes = (margin(steps + 0.02) - values) / 0.02
    for _ in range(_STEPS - 2):
        moves = np.clip(-values / np.maximum(slopes, 1e-9), -1, 1)
        reached, clear = margin(steps + moves), np.abs(moves) > 1e-3
        slopes = np.where(clear, (reached - values) / np.where(clear, moves, 1), slopes)
        steps, values = steps + moves, reached
    return steps


def _by_lines(solver, process, centres, checked, rng):
    """The process's integral, corrected by where the solver crosses the first of its lines."""
    centre = solver.signs * np.maximum(solver.signs * centres.mean(axis=0), 1e-3)
    way = centre / np.linalg.norm(centre)
    bases = ndtri(qmc.Sobol(len(way), seed=rng).random(_LINES).clip(1e-12, 1 - 1e-12))
    bases -= np.outer(bases @ way, way)

    def foreseen(steps):
        return process.weights @ process.kernel(process.z, bases + np.outer(steps, way))

    def real(steps):
        return plain.simulate(solver, bases[:checked] + np.outer(steps, way)) - solver.threshold

    roots = _roots(foreseen, np.full(_LINES, np.linalg.norm(centre)))
    return ndtr(-roots).mean() + np.mean(
        ndtr(-_roots(real, roots[:checked])) - ndtr(-roots[:checked])
    )


def probability(solver):
    """With its standard error."""
    rng = np.random.default_rng(0)
    *_, (process, centres) = plain.run(solver, [40] + [20] * 6, rng)
    start = time.perf_counter()
    plain.simulate(solver, process.z)
    calls = min(round(_SECONDS * len(process.z) / (time.perf_counter() - start)), _MOST_CALLS)
    if solver.signs is not None:
        found = [_by_lines(solver, process, centres, calls // _STEPS, rng) for _ in range(_CLOUDS)]
        return np.mean(found), np.std(found, ddof=1) / _CLOUDS**0.5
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
        print(f"{name}: {p:.5g} ± {error / p:.3%}", flush=True)
