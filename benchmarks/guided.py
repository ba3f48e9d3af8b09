"""The guided strategy over many seeds: python -m benchmarks.guided [PROBLEM or GROUP ...]

Error is the root mean square of estimate / p - 1, and width the mean of (upper - lower) / p.
With `--cache`, no run is ever made twice.
"""

import argparse
import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import catalogue, published
from benchmarks.problems import PROBLEMS, Reference, linear
from benchmarks.solvers.catalogue import TUNED
from benchmarks.tables import SCORE_COLUMNS, Score, header, row
from benchmarks.virtual import run_virtually
from mrm_dist.problem.model import Input, Problem
from mrm_dist.store.records import Step
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules


def _of_list(
    laws: Sequence[object], when: str, threshold: float, p: float, g: Callable[..., float]
) -> Reference:
    inputs = [Input(f"x{i}", law, "increases") for i, law in enumerate(laws)]
    return Reference(Problem(inputs, when, threshold), lambda **x: float(g([*x.values()])), p)


def _sum(laws: Sequence[object], total: object, when: str, p: float) -> Reference:
    """Inputs whose sum has the distribution `total`."""
    return _of_list(laws, when, total.isf(p) if when == ">=" else total.ppf(p), p, sum)


def _products(p: float) -> Reference:
    """A resistance less a load, each a product of three lognormal factors."""
    sigmas = np.array([0.1, 0.2, 0.15, 0.5, 0.3, 0.25])
    factor = math.exp(stats.norm.isf(p) * np.linalg.norm(sigmas))
    inputs = [
        Input(f"x{i}", stats.lognorm(sigma), "increases" if i < 3 else "decreases")
        for i, sigma in enumerate(sigmas)
    ]

    def margin(x0: float, x1: float, x2: float, x3: float, x4: float, x5: float) -> float:
        return factor * x0 * x1 * x2 - x3 * x4 * x5

    return Reference(Problem(inputs), margin, p)


def _modes(p: float) -> Reference:
    """Three failure modes, each with two inputs and a scale of its own."""
    shares = np.array([0.5, 0.3, 0.2]) * p
    first, second, third = stats.norm.isf(shares) * 2**0.5

    def margin(x: list[float]) -> float:
        return min(x[0] + x[1] + first, 2 * (x[2] + x[3] + second), (x[4] + x[5] + third) / 2)

    return _of_list([stats.norm()] * 6, "<=", 0, 1 - float(np.prod(1 - shares)), margin)


def _seen_through(output: Callable[[float], float]) -> Reference:
    """A plane in four inputs, whose margin the simulator distorts but whose zero it keeps."""
    plane = linear([1, 2, 3, 4], 1e-4)
    return Reference(
        replace(plane.problem, threshold=0.0),
        lambda **x: output(plane.simulator(**x) - plane.problem.threshold),
        plane.p,
    )


# Harder problems, also with an exact p.
FURTHER = {
    "lin10r": linear([*range(1, 11)], 1e-8),
    "products6": _products(1e-6),
    "gamma5": _sum([stats.gamma(k) for k in (1, 2, 3, 4, 5)], stats.gamma(15), ">=", 1e-5),
    "expon10": _sum([stats.expon()] * 10, stats.gamma(10), ">=", 1e-6),
    "expon10r": _sum([stats.expon()] * 10, stats.gamma(10), "<=", 1e-8),
    "uniform5": _sum([stats.uniform()] * 5, stats.irwinhall(5), "<=", 1e-6),
    "radius6": _of_list([stats.halfnorm()] * 6, ">=", stats.chi(6).isf(1e-7), 1e-7, np.linalg.norm),
    "cauchy3": _sum([stats.cauchy()] * 3, stats.cauchy(0, 3), ">=", 1e-4),
    "modes6": _modes(1e-5),
    "parallel4": _of_list([stats.norm()] * 4, "<=", stats.norm.ppf(1e-6**0.25), 1e-6, max),
    "poisson4": _of_list([stats.poisson(5)] * 4, ">", 35, stats.poisson(20).sf(35), sum),
    "decades4": _seen_through(lambda margin: math.expm1(min(6 * margin, 700))),
    "flat4": _seen_through(lambda margin: math.tanh(2 * margin)),
    "jump4": _seen_through(lambda margin: margin + math.copysign(2, margin)),
    "steps4": _seen_through(lambda margin: math.ceil(2 * margin) - 0.5),
    "infinite4": _seen_through(lambda margin: margin if margin > 0 else -math.inf),
    "binary4": _seen_through(lambda margin: math.copysign(1, margin)),
}
GROUPS = {"first": PROBLEMS, "further": FURTHER, **catalogue.GROUPS}
GROUPS |= {"untuned": published.UNTUNED, "published": published.PUBLISHED}
GROUPS["solvers"] = {name: solver.reference for name, solver in TUNED.items()}
EVERY_PROBLEM = {name: one for group in GROUPS.values() for name, one in group.items()}


@dataclass(frozen=True)
class Reading:
    """One run after so many calls."""

    step: Step
    cpu_seconds: float
    busy: float = 1.0  # the workers' share of time in calls, until the last has started


def run_in_turn(
    reference: Reference, budgets: Sequence[int], seed: int, strategy: str, **rules: float
) -> list[Reading]:
    """One call at a time. The budget steers the scouts, so each gets a run of its own."""
    readings = []
    for calls in budgets:
        settings = {"seed": seed, "strategy": strategy, "tolerance": reference.tolerance}
        opened = OpenStudy(reference.problem, None, settings)
        state, start = opened.state, time.process_time()
        while record := state.ask(StopRules(calls, **rules)):
            state.tell(record.id, reference.values(opened.arguments(record)))
        assert state.contradiction is None, "a correct study has raised the alarm"
        readings.append(Reading(state.inference.step(), time.process_time() - start))
    return readings


def run_together(reference: Reference, calls: int, seed: int, workers: int) -> Reading:
    run = run_virtually(reference, calls, workers, seed, failures_take=3.0, strategy="guided")
    assert run.summary.contradiction is None, "a correct study has raised the alarm"
    step = Step(*(getattr(run.summary, name) for name in vars(Step())))
    return Reading(step, run.cpu_seconds, run.busy_while_handing_out)


class Cache:
    """Readings by name, in a file of JSON lines if one is given."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path and path.exists() else []
        self._readings = {
            key: Reading(Step(*step), *rest) for key, (step, *rest) in map(json.loads, lines)
        }

    def get(self, keys: Sequence[str], run: Callable[[], list[Reading]]) -> list[Reading]:
        if not self._readings.keys() >= set(keys):
            fresh = dict(zip(keys, run(), strict=True))
            self._readings |= fresh
            if self._path:
                with self._path.open("a") as file:
                    file.writelines(json.dumps([k, astuple(r)]) + "\n" for k, r in fresh.items())
        return [self._readings[key] for key in keys]


def named(problems: Sequence[str]) -> list[str]:
    """With each group replaced by its members."""
    return [one for given in problems for one in GROUPS.get(given, [given])]


def seed_options(
    description: str | None, calls: list[int], problems: Sequence[str] = ("first",)
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("problems", nargs="*", default=problems, metavar="PROBLEM")
    parser.add_argument("--calls", type=int, nargs="+", default=calls)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--cache", type=Path, metavar="FILE")
    return parser


def _reading(
    name: str, calls: int, seed: int, options: argparse.Namespace, cache: Cache
) -> Reading:
    reference, rules, workers = EVERY_PROBLEM[name], dict(options.stop), options.workers
    settings = {"seed": seed, **({"workers": workers} if workers > 1 else rules), "calls": calls}
    key = " ".join(["guided", name, *(f"{word} {value}" for word, value in settings.items())])
    if workers > 1:
        return cache.get([key], lambda: [run_together(reference, calls, seed, workers)])[0]
    return cache.get([key], lambda: run_in_turn(reference, [calls], seed, "guided", **rules))[0]


def _rule(text: str) -> tuple[str, float]:
    name, value = text.split("=")
    return name, float(value)


def main() -> None:
    parser = seed_options(__doc__, calls=[200])
    parser.epilog = f"The groups are {', '.join(GROUPS)}."
    parser.add_argument("--workers", type=int, default=1, help="in virtual time")
    parser.add_argument("--stop", type=_rule, action="append", default=[], metavar="RULE=VALUE")
    options = parser.parse_args()
    cache = Cache(options.cache)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    run_in_turn(PROBLEMS["toy8"], [30], 0, "guided")  # Loading compiled code is not a call's cost.
    header("problem", "calls", *SCORE_COLUMNS, "shown", "held", "busy", "ms a call")
    for name in named(options.problems):
        for budget in options.calls:
            readings = [_reading(name, budget, seed, options, cache) for seed in seeds]
            score = Score.of([reading.step for reading in readings], EVERY_PROBLEM[name].p)
            calls = np.mean([reading.step.calls for reading in readings])
            row(
                name,
                f"{calls:.0f}",
                *score.cells(),
                score.shown,
                round(score.coverage * len(readings)),
                f"{np.mean([reading.busy for reading in readings]):.0%}",
                f"{1000 * np.mean([reading.cpu_seconds for reading in readings]) / calls:.1f}",
            )


if __name__ == "__main__":
    main()
