"""How often what-if bounds and intervals hold the exact p, over many seeds.

python -m benchmarks.whatif [--seeds 200] [--calls 200] [--strategy guided] [CASE...]
"""

import argparse
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.problems import PROBLEMS
from mrm_dist import Study


@dataclass(frozen=True)
class Question:
    p: float
    changes: dict[str, Any] = field(default_factory=dict)
    threshold: float | None = None

    def __str__(self) -> str:
        words = [f"{key} = {value:g}" for key, value in self.changes.items()]
        return ", ".join(words) or f"threshold = {self.threshold:g}"


def flood(scale: float = 558, ks: tuple[float, float] = (27.8, 3), *, bed_varies: bool) -> float:
    """Gauss-Legendre quadrature over Ks, Zm and Zv, with Q's tail in closed form."""

    def rule(law: Any, *edges: float) -> tuple[Any, Any]:
        nodes, weights = np.polynomial.legendre.leggauss(60)
        halves = np.diff(edges)[:, None] / 2
        values = (np.array(edges[:-1])[:, None] + halves * (1 + nodes)).ravel()
        masses = (halves * weights).ravel() * law.pdf(values)
        return values, masses / masses.sum()

    rules = [rule(stats.norm(*ks), 0, ks[0] / 2, ks[0], ks[0] + 8 * ks[1])]
    for mode in 55.0, 50.0:
        bed = stats.triang(0.5, mode - 1.5, 3)
        rules.append(rule(bed, mode - 1.5, mode, mode + 1.5) if bed_varies else ([mode], [1.0]))
    friction, upstream, dike = np.ix_(*(values for values, _ in rules))
    flow = 300 * friction * np.sqrt((upstream - dike) / 5000) * (55.5 - dike) ** (1 / 0.6)
    tail = stats.gumbel_r(1013, scale).sf
    overflows = (tail(flow.clip(10, 1e4)) - tail(1e4)) / (tail(10) - tail(1e4))
    return float(np.einsum("ijk,i,j,k", overflows, *(masses for _, masses in rules)))


def _floods(bed_varies: bool) -> list[Question]:
    return [
        Question(flood(scale=600, bed_varies=bed_varies), {"Q.scale": 600}),
        Question(flood(ks=(25, 3), bed_varies=bed_varies), {"Ks.loc": 25}),
    ]


def _lin3(shift: float, variance: float) -> float:
    """When the projection's mean and variance change to these."""
    return float(stats.norm.cdf((stats.norm.ppf(1e-5) - shift) / math.sqrt(variance)))


def _series3(shift: float) -> float:
    one = 1 - (1 - 1e-3) ** (1 / 3)
    return float(1 - (1 - one) ** 2 * stats.norm.sf(stats.norm.ppf(one) - shift))


CASES = {
    "flood2": [*_floods(bed_varies=False), Question(0.000878973, threshold=56)],
    "flood4": _floods(bed_varies=True),
    "flood4b": _floods(bed_varies=True),
    "lin3": [
        Question(_lin3(-1 / math.sqrt(11), 1), {"x1.loc": -1}),
        Question(_lin3(0, (2 + 9 * 1.2**2) / 11), {"x3.scale": 1.2}),
        Question(_lin3(0, 1 + 2 * 0.5 / 11), {"correlation.x1.x2": 0.5}),
    ],
    "series3": [Question(_series3(-0.5), {"x1.loc": -0.5})],
}


def measure(name: str, strategy: Any, calls: int, seeds: range) -> None:
    reference, answers = PROBLEMS[name], []
    for seed in seeds:
        study = Study(reference.problem, seed=seed, strategy=strategy)
        study.run(reference.simulator, calls)
        answers.append([study.whatif(q.changes, threshold=q.threshold) for q in CASES[name]])
    for question, found in zip(CASES[name], zip(*answers, strict=True), strict=True):
        p = question.p
        held = sum(answer.lower <= p <= answer.upper for answer in found)
        width = np.mean([(answer.upper - answer.lower) / p for answer in found])
        row = f"| {name} | {strategy} | {question} | {p:.6g} | {held}/{len(found)} | {width:.2g} |"
        if given := [answer for answer in found if answer.estimate is not None]:
            covered = sum(answer.interval[0] <= p <= answer.interval[1] for answer in given)
            error = math.sqrt(np.mean([(answer.estimate / p - 1) ** 2 for answer in given]))
            print(f"{row} {covered}/{len(given)} | {100 * error:.2g}% |", flush=True)
        else:
            print(f"{row} no estimate | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--calls", type=int, default=200)
    parser.add_argument("--strategy", choices=["uniform", "guided"])
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| problem | strategy | change | exact p | in bounds | width | in interval | error |")
    print("|---" * 8 + "|")
    for name in given.cases or ["flood2"]:
        for strategy in [given.strategy] if given.strategy else ["uniform", "guided"]:
            measure(name, strategy, given.calls, seeds)


if __name__ == "__main__":
    main()
