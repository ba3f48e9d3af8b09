"""What-if intervals for two outputs, of which one is faint, after few calls.

python -m benchmarks.whatif_modes [--seeds 400]
"""

import math
from collections import defaultdict

import numpy as np
from scipy import stats
from scipy.special import ndtr

from benchmarks.parts import run_parts
from mrm_dist import Input, Output, Problem, Study

CALLS = 30
PROBLEM = Problem(
    [Input(name, stats.norm(), "increases") for name in "abc"],
    outputs=[Output("main", fails_above=3.8), Output("faint", fails_above=4.2)],
)
CHANGES = {}, {"a.scale": 1.1}, {"rho.a.b": 0.15}, {"c.scale": 1.6}


def simulator(a, b, c):
    """The main output is no formula that a surrogate could recover."""
    main = a + 0.5 * np.arcsinh(2 * b) + 0.3 * np.logaddexp(b, c / 2)
    return {"main": main, "faint": 0.3 * a + c}


def exact(changes):
    """For the system and each output: a's tail in closed form, over a grid of b and c."""
    scores = np.linspace(-8, 8, 1601)
    weights, (b, c) = stats.norm.pdf(scores) / 100, np.ix_(scores, scores)
    rho, rest = changes.get("rho.a.b", 0), simulator(0, b, c * changes.get("c.scale", 1))
    edges = {"main": 3.8 - rest["main"], "faint": (4.2 - rest["faint"]) / 0.3}
    edges["system"] = np.minimum(*edges.values())
    return {
        name: weights
        @ ndtr((rho * b - edge / changes.get("a.scale", 1)) / math.sqrt(1 - rho**2))
        @ weights
        for name, edge in edges.items()
    }


def intervals(seeds: range) -> None:
    answers = defaultdict(list)
    for seed in seeds:
        study = Study(PROBLEM, seed=seed)
        study.run(simulator, CALLS)
        for index, changes in enumerate(CHANGES):
            found = study.whatif(changes)
            for name, own in {"system": found, **found.outputs}.items():
                answers[index, name].append(own)
    print("| change | of | exact p | shown | held | half-width |\n" + "|---" * 6 + "|")
    truths = [*map(exact, CHANGES)]
    for (index, name), found in answers.items():
        p, shown = truths[index][name], [own.interval for own in found if own.estimate is not None]
        held = sum(low <= p <= high for low, high in shown)
        width = np.median([(high - low) / 2 / p for low, high in shown] or [math.nan])
        change = "".join(f"{key} = {value}" for key, value in CHANGES[index].items()) or "none"
        print(f"| {change} | {name} | {p:.3g} | {len(shown)} | {held} | {width:.1%} |")


if __name__ == "__main__":
    run_parts(__doc__, intervals, seeds=400)
