"""True reliability indices and optima: python -m benchmarks.parameters.truth [DESIGN ...]

It is line sampling on the simulator itself, along the direction of the design point.
"""

import sys

import numpy as np
from scipy.optimize import minimize, newton
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from benchmarks.parameters.catalogue import DESIGNS
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.effects import limits_of


def margins(case, values, output=""):
    """As a function of rows of independent normals."""
    problem = case.problem._at(values)
    limit = next(limit for limit in limits_of(problem) if output in ("", limit.output))
    factor = np.linalg.cholesky(correlation_matrix(problem.names, problem.correlation))
    passed = {name: values[name] for name in values if name in case.problem.names}

    def margin(normals):
        scores = (np.atleast_2d(normals) @ factor.T).clip(-8, 8).T
        columns = [
            x.distribution.isf(ndtr(-z)) for x, z in zip(problem.inputs, scores, strict=True)
        ]
        rows = (dict(zip(problem.names, row, strict=True)) for row in np.transpose(columns))
        found = [case.simulator(**row, **passed) for row in rows]
        return limit.margin(np.array([one[output] for one in found] if output else found))

    return margin


def true_index(case, values, output="", lines=1024):
    margin, size = margins(case, values, output), len(case.problem.inputs)
    point, steps = np.zeros(size), 0.1 * np.eye(size)
    for _ in range(8):
        gradient = (margin(point + steps) - margin(point - steps)) / 0.2
        goal = gradient * (gradient @ point - margin(point)[0]) / (gradient @ gradient)
        point += (goal - point) / max(np.linalg.norm(goal - point) / 2, 1)
        if np.linalg.norm(point) > 7.5:
            return 7.5 * np.sign(margin(0 * point)[0])
    way = -gradient / np.linalg.norm(gradient)
    across = ndtri(qmc.Sobol(size - 1, rng=0).random(lines))
    mirror = way + np.copysign(np.eye(size)[0], way[0])  # It moves smoothly with the direction.
    basis = (np.eye(size) - 2 * np.outer(mirror, mirror) / (mirror @ mirror))[1:]
    bases, start = across @ basis, np.full(lines, point @ way)
    roots = newton(
        lambda t: margin(bases + t[:, None] * way), start, tol=1e-4, maxiter=8, disp=False
    )
    return float(-ndtri(ndtr(-roots).mean()))


def spare(case, values, lines=1024):
    """By how much each index exceeds its target."""
    targets = case.problem._brief.targets.items()
    return np.array([true_index(case, values, name, lines) + ndtri(p) for name, p in targets])


def optimum(case):
    parameters, brief = case.problem.parameters, case.problem._brief

    def values(shares):
        return {
            p.name: p.range[0] + x * np.ptp(p.range)
            for p, x in zip(parameters, shares, strict=True)
        }

    found = minimize(
        lambda x: brief.cost(values(x)) / brief.cost.scale,
        np.full(len(parameters), 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * len(parameters),
        constraints={
            "type": "ineq",
            "fun": lambda x: [*spare(case, values(x)), brief.slack(values(x))],
        },
        options={"eps": 1e-3, "ftol": 1e-4, "maxiter": 12},
    )
    return values(found.x), brief.cost(values(found.x))


if __name__ == "__main__":
    for name in sys.argv[1:] or DESIGNS:
        values, cost = optimum(DESIGNS[name])
        left = spare(DESIGNS[name], values, 8192)
        print(f"{name}: {cost:.5g} at {values}; with more lines, {left} to spare")
