"""The reference problems, each with its exact probability of failure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from mrm_dist.problem.model import Input, Problem


@dataclass(frozen=True)
class Reference:
    problem: Problem
    simulator: Callable[..., Any]
    p: float
    tolerance: float = 0.0

    def values(self, arguments: Mapping[str, Any]) -> dict[str, float]:
        """By output, as a study's state is told them."""
        answer = self.simulator(**arguments)
        return answer if isinstance(answer, dict) else {"value": answer}


def water_level(Q: float, Ks: float, Zm: float, Zv: float) -> float:
    return float(Zv + (Q / (300 * Ks * math.sqrt((Zm - Zv) / 5000))) ** 0.6)


def overflows(Q: float, Ks: float, Zm: float, Zv: float) -> float:
    return float(water_level(Q, Ks, Zm, Zv) >= 55.5)


_RIVER = [
    Input("Q", stats.gumbel_r(1013, 558), "increases", truncate=(10, 1e4)),
    Input("Ks", stats.norm(27.8, 3), "decreases", truncate=(0, math.inf)),
    Input("Zm", stats.triang(0.5, 53.5, 3), "decreases"),
    Input("Zv", stats.triang(0.5, 48.5, 3), "increases"),
]


def toy(dimension: int, p: float) -> Reference:
    """The paper's test function: the first of d gamma variables as a share of their sum."""
    inputs = [
        Input(f"Y{i}", stats.gamma(i + 1), "increases" if i == 1 else "decreases")
        for i in range(1, dimension + 1)
    ]
    threshold = stats.beta(2, (dimension + 1) * (dimension + 2) / 2 - 3).ppf(p)
    return Reference(Problem(inputs, "<=", threshold), lambda **y: y["Y1"] / sum(y.values()), p)


def _normals(dimension: int, threshold: float) -> Problem:
    inputs = [Input(f"x{i}", stats.norm(), "increases") for i in range(1, dimension + 1)]
    return Problem(inputs, "<=", threshold)


def linear(weights: list[float], p: float) -> Reference:
    direction = (np.array(weights) / np.linalg.norm(weights)).tolist()

    def projection(**x: float) -> float:
        return float(sum(w * x[f"x{i}"] for i, w in enumerate(direction, start=1)))

    return Reference(_normals(len(weights), stats.norm.ppf(p)), projection, p)


def series(dimension: int, p: float) -> Reference:
    threshold = stats.norm.ppf(1 - (1 - p) ** (1 / dimension))
    return Reference(_normals(dimension, threshold), lambda **x: min(x.values()), p)


# The flood values come from Gauss-Legendre quadrature over Ks, Zm and Zv, with Q's tail in
# closed form.
_FLOOD2 = Problem(_RIVER[:2], ">=", 55.5, constants={"Zm": 55.0, "Zv": 50.0})
_FLOOD4 = Reference(Problem(_RIVER, ">=", 55.5), water_level, 0.009709245968387209)
PROBLEMS = {
    "flood2": Reference(_FLOOD2, water_level, 0.0027315999320050187),
    "flood4": _FLOOD4,
    "flood4b": replace(_FLOOD4, problem=Problem(_RIVER, ">=", 0.5), simulator=overflows),
    "toy3": toy(3, 0.005),
    "toy5": toy(5, 0.005),
    "toy8": toy(8, 0.05),
    "lin3": linear([1, 1, 3], 1e-5),
    "lin4r": linear([1] * 4, 1e-8),
    "lin6": linear([1] * 6, 1e-4),
    "series3": series(3, 1e-3),
}


def with_wrong_effect(problem: Problem, name: str) -> Problem:
    def reversed_(item: Input) -> Input:
        return replace(item, effect="decreases" if item.effect == "increases" else "increases")

    return replace(problem, inputs=[reversed_(i) if i.name == name else i for i in problem.inputs])
