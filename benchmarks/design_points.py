"""Design points from the stored calls, against a direct optimisation on the true function.

python -m benchmarks.design_points [--seeds 50] [--first-seed 1000] [--calls 150] [PROBLEM...]
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from benchmarks.catalogue import GROUPS
from benchmarks.problems import PROBLEMS, Reference
from benchmarks.tables import header, row
from mrm_dist import DesignPoint, Problem, Study

REFERENCES = PROBLEMS | {name: case for group in GROUPS.values() for name, case in group.items()}
_STARTS = 60


@dataclass(frozen=True)
class Exact:
    index: float
    alphas: Any


def _quantile(item: Any, score: float) -> float:
    """From SciPy alone, so that the reference shares no code with what it judges."""
    law = item.distribution
    low, high = item.truncate or law.support()
    if score > 0:
        return float(law.isf(law.sf(high) + ndtr(-score) * (law.sf(low) - law.sf(high))))
    return float(law.ppf(law.cdf(low) + ndtr(score) * (law.cdf(high) - law.cdf(low))))


def _margin(reference: Reference) -> Callable[[Any], float]:
    """Of the inputs' normal scores, for a lone output or several that fail below zero."""
    problem = reference.problem
    side = 1 if problem.when.startswith("<") else -1

    def margin(scores: Any) -> float:
        pairs = zip(problem.inputs, scores, strict=True)
        point = {item.name: _quantile(item, score) for item, score in pairs}
        value = min(reference.values(point | dict(problem.constants)).values())
        return side * (value - problem.threshold)

    return margin


def _precision(problem: Problem) -> Any:
    matrix = np.eye(len(problem.names))
    for pair, rho in problem.correlation.items():
        i, j = map(problem.names.index, pair)
        matrix[i, j] = matrix[j, i] = rho
    return np.linalg.inv(matrix)


def exact_points(reference: Reference, starts: int = _STARTS) -> list[Exact]:
    """The local optima with at least 2% of the likeliest one's probability, from random starts."""
    margin, precision = _margin(reference), _precision(reference.problem)
    size, found = len(precision), []
    scale = abs(margin(np.zeros(size)))
    for start in np.random.default_rng(0).normal(0, 1.5, (starts, size)):
        end = optimize.minimize(
            lambda z: (z @ precision @ z / 2, precision @ z),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(-7, 7)] * size,
            constraints={"type": "ineq", "fun": lambda z: -margin(z) / scale},
            options={"ftol": 1e-10, "maxiter": 200},
        )
        normal = -precision @ end.x
        point = Exact((2 * end.fun) ** 0.5, normal / np.linalg.norm(normal))
        if end.success and all(np.abs(point.alphas - p.alphas).max() > 0.05 for p in found):
            found.append(point)
    least = stats.norm.sf(min(point.index for point in found)) / 50
    return [point for point in found if stats.norm.sf(point.index) > least]


def misses(exact: Exact, points: Sequence[DesignPoint]) -> tuple[float, float, bool]:
    """Of the index and of the worst alpha, at the best match; and whether that is called rough."""
    each = [
        (abs(p.reliability_index - exact.index), np.abs([*p.alphas.values()] - exact.alphas).max())
        for p in points
    ]
    if not each:
        return np.inf, np.inf, True
    best = int(np.argmin(np.max(each, axis=1)))
    return *each[best], points[best].rough


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["truss23", "flood4", "series3"])
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--calls", type=int, nargs="+", default=[150])
    parser.add_argument("--starts", type=int, default=_STARTS, help="of the direct optimisation")
    parser.add_argument("--strategy", default="guided")
    options = parser.parse_args()
    columns = "index: median, worst", "alphas: median, worst", "within 0.05", "rough"
    header("problem", "calls", "modes", *columns, "off by 0.1, not rough", "extra points")
    for name in options.problems:
        reference = REFERENCES[name]
        exact, runs = exact_points(reference, options.starts), {n: [] for n in options.calls}
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            study = Study(reference.problem, seed=seed, strategy=options.strategy)
            for calls in options.calls:
                study.run(reference.simulator, calls)
                runs[calls].append(study.design_points())
        for calls, found in runs.items():
            table = np.array([misses(mode, points) for points in found for mode in exact])
            worst, rough = table[:, :2].max(axis=1), table[:, 2] > 0
            errors = (f"{np.median(own):.4f}, {own.max():.4f}" for own in table.T[:2])
            extra = sum(max(len(points) - len(exact), 0) for points in found)
            counts = f"{(worst <= 0.05).sum()} of {len(worst)}", rough.sum()
            row(name, calls, len(exact), *errors, *counts, (~rough & (worst > 0.1)).sum(), extra)


if __name__ == "__main__":
    main()
