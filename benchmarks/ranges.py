"""Bounds over ±10% on a mean and a deviation, against the true extremes.

python -m benchmarks.ranges [PART ...] [--seeds 20]
"""

import math
import time
from itertools import product

import numpy as np
from scipy import stats

from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS
from benchmarks.whatif import flood as flood_p
from mrm_dist import Problem, Study
from mrm_dist.problem.description import build_input


def _measure(name, problem, simulator, middles, exact, seeds) -> None:
    """`exact` takes the values of `middles`, in order."""
    ranges = {key: (0.9 * value, 1.1 * value) for key, value in middles.items()}
    truths = [exact(*at) for at in product(*(np.linspace(*ends, 5) for ends in ranges.values()))]
    least, most, rows = min(truths), max(truths), []
    for seed in seeds:
        study = Study(problem, seed=seed)
        study.run(simulator, 200)
        start = time.process_time()
        found = study.whatif(ranges=ranges)
        errors = (found.least.estimate or 0) / least - 1, (found.greatest.estimate or 0) / most - 1
        rows.append([least / found.lower, found.upper / most, *errors, time.process_time() - start])
    below, above, *errors, seconds = np.transpose(rows)
    print(
        f"{name}: p from {least:.3g} to {most:.3g}; held in {sum((below >= 1) & (above >= 1))} of "
        f"{len(rows)}; lower bound {np.median(below):.2f} times too low (worst {below.max():.2f}), "
        f"upper {np.median(above):.2f} ({above.max():.2f}); errors of the estimates "
        f"{np.sqrt(np.mean(np.square(errors), axis=1)).round(4)}; {seconds.mean():.1f} s",
        flush=True,
    )


def _pair(family: str, resistance: tuple[float, float], load: tuple[float, float]) -> Problem:
    tables = {"R": (*resistance, "increases"), "S": (*load, "decreases")}
    return Problem(
        [
            build_input(name, {"distribution": family, "mean": mean, "std": std, "effect": effect})
            for name, (mean, std, effect) in tables.items()
        ]
    )


def normal(seeds: range) -> None:
    def exact(mean, std):
        return stats.norm.cdf((mean - 7) / math.hypot(1, std))

    problem = _pair("normal", (7, 1), (3, 1))
    _measure("normal", problem, lambda R, S: R - S, {"S.mean": 3, "S.std": 1}, exact, seeds)


def lognormal(seeds: range) -> None:
    """The resistance's mean moves by a whole deviation."""

    def exact(mean, std):
        of_r, of_s = math.log1p((30 / mean) ** 2), math.log1p((std / 150) ** 2)
        return stats.norm.cdf((math.log(150 / mean) + (of_r - of_s) / 2) / math.sqrt(of_r + of_s))

    problem = _pair("lognormal", (300, 30), (150, 30))
    _measure("lognormal", problem, lambda R, S: R - S, {"R.mean": 300, "S.std": 30}, exact, seeds)


def flood(seeds: range) -> None:
    """Both inputs are truncated."""

    def exact(mean, scale):
        return flood_p(scale, (mean, 3), bed_varies=False)

    own = PROBLEMS["flood2"]
    _measure("flood2", own.problem, own.simulator, {"Ks.loc": 27.8, "Q.scale": 558}, exact, seeds)


if __name__ == "__main__":
    run_parts(__doc__, normal, lognormal, flood, seeds=20)
