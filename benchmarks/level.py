"""The level that fails with a given probability, against the true probability there.

python -m benchmarks.level [--seeds 50] [--first-seed 2000] [--calls 200] [PROBLEM...]
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from benchmarks.design_points import REFERENCES
from benchmarks.tables import header, percent, row
from benchmarks.virtual import run_virtually

Chance = Callable[[float], float]  # of failure, at a threshold


def flood4() -> Chance:
    """Gauss-Legendre quadrature over Ks, Zm and Zv, with Q's tail in closed form."""
    Q, *others = (item.distribution for item in REFERENCES["flood4"].problem.inputs)
    nodes, shares = np.polynomial.legendre.leggauss(40)
    grids, weights = [], []
    pieces = [0, 15, 28, 55], [53.5, 55, 56.5], [48.5, 50, 51.5]
    for law, cuts in zip(others, pieces, strict=True):
        halves = np.diff(cuts)[:, None] / 2
        grids.append((np.array(cuts[:-1])[:, None] + halves * (nodes + 1)).ravel())
        weights.append((halves * shares).ravel() * law.pdf(grids[-1]))
    (Ks, Zm, Zv), weight = np.ix_(*grids), np.einsum("i,j,k", *weights)

    def chance(level: float) -> float:
        flow = 300 * Ks * np.sqrt((Zm - Zv) / 5000) * np.maximum(level - Zv, 0) ** (5 / 3)
        tails = (Q.sf(np.clip(flow, 10, 1e4)) - Q.sf(1e4)) / (Q.sf(10) - Q.sf(1e4))
        return float((weight * tails).sum())

    return chance


def truss23() -> Chance:
    """The chords' stiffness in closed form, and the rest by 2^20 Sobol points, spread wider."""
    laws = [item.distribution for item in REFERENCES["truss23"].problem.inputs]
    scores = 1.4 * ndtri(stats.qmc.Sobol(8, seed=0).random_base2(20) + 2.0**-31)
    weights = (1.4 * stats.norm.pdf(scores) / stats.norm.pdf(scores / 1.4)).prod(axis=1)
    E, A, *loads = (
        np.where(z > 0, laws[i].isf(ndtr(-z)), laws[i].ppf(ndtr(z)))
        for i, z in zip((1, 3, *range(4, 10)), scores.T, strict=True)
    )
    chords = np.dot([36, 100, 140, 140, 100, 36], loads)
    diagonals = 8**0.5 * np.dot([1, 3, 5, 5, 3, 1], loads) / (E * A)
    median, spread = laws[0].median() * laws[2].median(), math.sqrt(2 * math.log1p(0.1**2))

    def chance(level: float) -> float:
        needed = chords / np.maximum(0.12 - level - diagonals, 1e-300 * chords)
        return float(np.mean(weights * ndtr(np.log(needed / median) / spread)))

    return chance


TRUTHS = {"flood4": (flood4, (52, 70)), "truss23": (truss23, (-0.1, 0.06))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(TRUTHS))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--calls", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--probability", type=float, default=1e-3)
    options = parser.parse_args()
    p, seeds = options.probability, range(options.first_seed, options.first_seed + options.seeds)
    columns = "bounds hold", "interval holds", "error: median, worst", "within 3%"
    header("problem", "true level", "median bounds", *columns)
    for name in options.problems:
        reference, chance = REFERENCES[name], TRUTHS[name][0]()
        assert math.isclose(chance(reference.problem.threshold), reference.p, rel_tol=1e-3)
        truth = optimize.brentq(lambda t, f=chance: f(t) - p, *TRUTHS[name][1], xtol=1e-12)
        asked = replace(reference.problem, threshold=None, probability=p)
        runs = (
            run_virtually(replace(reference, problem=asked), options.calls, options.workers, seed)
            for seed in seeds
        )
        levels = [run.summary.sought for run in runs]
        # A run with no estimate is off by all of p.
        errors = np.array([1 if x.estimate is None else chance(x.estimate) / p - 1 for x in levels])
        bounds = np.median([(x.lower, x.upper) for x in levels], axis=0)
        row(
            name,
            f"{truth:.6g}",
            "{:.4g} to {:.4g}".format(*bounds),
            sum(x.lower <= truth <= x.upper for x in levels),
            sum(bool(x.interval and x.interval[0] <= truth <= x.interval[1]) for x in levels),
            f"{percent(np.median(abs(errors)))}, {percent(abs(errors).max())}",
            (abs(errors) <= 0.03).sum(),
        )


if __name__ == "__main__":
    main()
