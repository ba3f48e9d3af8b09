"""Problems with parameters. Each optimum is from `python -m benchmarks.parameters.truth`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from benchmarks.solvers import numerical
from benchmarks.solvers.catalogue import SOLVERS
from mrm_dist import Design, Input, Output, Parameter, Problem

N = stats.norm
UP, DOWN = "increases", "decreases"


@dataclass(frozen=True)
class Case:
    problem: Problem
    simulator: Callable
    calls: int
    curve: dict = field(default_factory=dict)  # p by importance sampling, at some values
    optimum: float | None = None  # the least cost


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.hypot(1, cov))


def _against(name, axis, curve):
    """A solver, with one of its inputs made a parameter."""
    solver = SOLVERS[name]
    inputs = list(solver.reference.problem.inputs)
    own = inputs.pop(axis)
    parameter = Parameter(own.name, (min(curve), max(curve)), own.effect)
    problem = Problem(inputs, ">=", solver.threshold, parameters=[parameter])
    return Case(problem, lambda **x: solver.run(np.array([x[k] for k in sorted(x)])), 200, curve)


_DAM = SOLVERS["dam"].reference.problem.inputs

CURVES = {
    "dam": _against("dam", 0, {1.5: 1.281e-6, 1.8: 2.929e-3, 2.2: 0.2338, 2.6: 0.7705}),
    "quake": _against(
        "quake", 7, {1.2: 3.57e-7, 1.5: 7.14e-5, 1.8: 2.535e-3, 2.2: 0.1761, 2.6: 0.6006}
    ),
    "dam, two inputs": Case(
        Problem(_DAM[1:3], ">=", 3.1, parameters=[Parameter("x0", (1.7, 2.6), UP)]),
        lambda x0, x1, x2: numerical.dam(np.array([x0, x1, x2, -1, 3, 15])),
        300,
    ),
    "load and strength": Case(
        Problem(
            [Input("R", lognormal(10, 0.15), UP), Input("S", stats.gumbel_r(1, 0.15), DOWN)],
            parameters=[Parameter("level", (4, 9), DOWN)],
        ),
        lambda R, S, level: R - S * level,
        300,
    ),
}


def _youn_choi(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def _spillway(width, crest, **x):
    return numerical.dam(np.array([*x.values()]) * [1, width, 1, 1, 1, 1]) - crest


def _stiffness(name):
    return {
        "ends": lambda ends: stats.lognorm(0.3, scale=ends**2),
        "sides": lambda sides: stats.lognorm(0.3, scale=sides**2),
        "middle": lambda middle: stats.lognorm(0.3, scale=middle**2),
    }[name]


_PARTS = "ends", "sides", "middle", "middle", "middle", "middle", "sides", "ends"

DESIGNS = {
    "Youn and Choi": Case(
        Problem(
            [
                Input("x1", lambda d1: N(d1, 0.3), "unknown"),
                Input("x2", lambda d2: N(d2, 0.3), "unknown"),
            ],
            outputs=[Output(name, fails_below=0) for name in ("g1", "g2", "g3")],
            parameters=[Parameter("d1", (0, 10)), Parameter("d2", (0, 10))],
            design=Design("d1 + d2", reliability_index={"g1": 3, "g2": 3, "g3": 3}),
        ),
        _youn_choi,
        150,
        optimum=3.4539 + 3.2750,
    ),
    "column": Case(
        Problem(
            [
                Input("k", lognormal(0.6, 0.1), UP),
                Input("E", lognormal(1e4, 0.05), UP),
                Input("L", lognormal(3000, 0.01), DOWN),
            ],
            parameters=[Parameter("b", (150, 350), UP), Parameter("h", (150, 350), UP)],
            design=Design("b * h", probability=0.05, subject_to="h <= b"),
        ),
        lambda k, E, L, b, h: k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6,
        150,
        optimum=238.45**2,
    ),
    "short column": Case(
        Problem(
            [
                Input("P", N(500, 100), DOWN, truncate=(0, np.inf)),
                Input("M", N(2000, 400), DOWN),
                Input("Y", lognormal(5, 0.1), UP),
            ],
            correlation={("P", "M"): 0.5},
            parameters=[Parameter("b", (5, 15), UP), Parameter("h", (15, 25), UP)],
            design=Design("b * h", reliability_index=2.5),
        ),
        lambda P, M, Y, b, h: 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2,
        150,
        optimum=8.648 * 25,
    ),
    "spillway": Case(
        Problem(
            _DAM,
            ">=",
            parameters=[Parameter("width", (0.5, 3), DOWN), Parameter("crest", (1.5, 5), DOWN)],
            design=Design("4 * width + crest^2", probability=1e-4),
        ),
        _spillway,
        300,
        optimum=13.518,
    ),
    "tapered strut": Case(
        Problem(
            [
                *(Input(f"x{i}", _stiffness(part), DOWN) for i, part in enumerate(_PARTS)),
                Input("load", stats.gumbel_r(3, 0.25), UP),
            ],
            ">=",
            0.61,
            parameters=[Parameter(name, (0.3, 1.6)) for name in _PARTS[:3]],
            design=Design("2 * ends + 2 * sides + 4 * middle", reliability_index=3.8),
        ),
        lambda **x: numerical.buckling(np.array([*x.values()])),
        300,
        optimum=7.400,
    ),
}
