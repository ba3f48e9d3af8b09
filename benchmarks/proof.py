"""The proved interval over many seeds, at 95%: python -m benchmarks.proof [PART ...]"""

import resource
import time
from collections.abc import Iterator
from contextlib import nullcontext
from unittest import mock

import numpy as np
from scipy import stats

from benchmarks import catalogue
from benchmarks.guided import EVERY_PROBLEM
from benchmarks.parts import run_parts
from benchmarks.problems import Reference
from benchmarks.tables import header, row
from mrm_dist.method.guided.surrogates.surrogate import Surrogate
from mrm_dist.store.records import Summary
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules

_TIMES_P = {"lin6": [10], "decay10": [10, 3], "decay20": [10, 3], "truss23": [10]}


def moments(reference: Reference, seed: int, **rules: float) -> Iterator[Summary]:
    """The summary after each call."""
    opened = OpenStudy(reference.problem, None, {"seed": seed})
    opened.aim(StopRules(confidence=0.95, **rules))
    while record := opened.state.ask(opened.state.rules):
        opened.state.tell(record.id, reference.values(opened.arguments(record)))
        yield opened.state.summary()


def monte_carlo_calls(p: float, level: float) -> int:
    """The fewest, fixed in advance, with which a one-sided 95% test succeeds half of the time."""
    failures = np.arange(1000)
    sizes = np.ceil(stats.gamma(failures + 1).ppf(0.95) / level)
    return int(sizes[stats.binom(sizes, p).cdf(failures) >= 0.5][0])


def decide(seeds: range) -> None:
    header("problem", "below", "median calls", "90% within", "proved", "plain Monte Carlo")
    for name, factors in _TIMES_P.items():
        reference = EVERY_PROBLEM[name]
        for factor in factors:
            level = factor * reference.p
            ends = [[*moments(reference, seed, calls=600, decide=level)][-1] for seed in seeds]
            calls = np.quantile([end.calls for end in ends], [0.5, 0.9])
            proved = f"{sum(end.verdict == 'below' for end in ends)} of {len(ends)}"
            plain = f"{monte_carlo_calls(reference.p, level):,}"
            row(name, f"{factor} p", *(f"{count:.0f}" for count in calls), proved, plain)


def both_ends(seeds: range) -> None:
    header("problem", "median interval / p at 300 calls", "within 0.5 p to 1.6 p")
    reference = EVERY_PROBLEM["lin4"]
    ends = np.array([[*moments(reference, seed, calls=300)][-1].proved for seed in seeds])
    low, high = (ends / reference.p).T
    within = f"{((low >= 0.5) & (high <= 1.6)).sum()} of {len(ends)}"
    row("lin4", f"{np.median(low):.2f} to {np.median(high):.2f}", within)


def wrong_surrogate() -> mock._patch:
    """It sees the inputs in reverse, puts the limit too far out, and is sure of itself."""
    right = Surrogate._each

    def each(self: Surrogate, points: np.ndarray, level: float = 0.0) -> tuple:
        means = right(self, np.ascontiguousarray(points[:, ::-1]), level)[0]
        return means + 0.3, np.full(means.shape, 0.01)

    return mock.patch.multiple(Surrogate, _each=each, mean=lambda *x: Surrogate.predict(*x)[0])


# Half of its p lies beyond a cliff, of which no value on the safe side gives a hint.
HIDDEN = catalogue.normals(
    "----",
    lambda x: -1.0 if min(x[2:]) > 1 else 2 - (x[0] + x[1]) / 2**0.5,
    1 - stats.norm.cdf(2) * (1 - stats.norm.sf(1) ** 2),
)


def validity(seeds: range) -> None:
    """Twice as many runs as seeds, in each of four settings."""
    header("setting", "runs that ever excluded p", "wrong verdicts", "median calls")
    plane = catalogue.plane([4, 2, 1, 1], 0.03)
    settings = {
        "a wrong surrogate": (plane, wrong_surrogate, {}),
        "a hidden mode": (HIDDEN, nullcontext, {}),
        "decide = 0.97 p": (plane, nullcontext, {"decide": 0.97 * plane.p}),
        "decide = 1.03 p": (plane, nullcontext, {"decide": 1.03 * plane.p}),
    }
    for place, (name, (reference, context, rules)) in enumerate(settings.items()):
        own = [10**6 * (2 * place + half) + seed for seed in seeds for half in (0, 1)]
        with context():
            runs = [[*moments(reference, seed, calls=100, **rules)] for seed in own]
        p = reference.p
        missed = sum(any(not s.proved[0] <= p <= s.proved[1] for s in run) for run in runs)
        false = "above" if rules.get("decide", 0) > p else "below"
        wrong = sum(run[-1].verdict == false for run in runs)
        row(name, f"{missed} of {len(runs)}", wrong, np.median([len(run) for run in runs]))


def cost(seeds: range) -> None:
    """For one seed. Run this part alone, since the memory is the process's peak."""
    header("problem", "calls", "proved", "mean seconds a call", "longest", "MB")
    next(moments(EVERY_PROBLEM["lin4"], 0, calls=1))
    problems = {"decay": 0.6 ** np.arange(20), "equal": np.ones(20)}
    for name, weights in problems.items():
        reference, times = catalogue.plane(weights, 1e-6), [time.process_time()]
        for summary in moments(reference, seeds[0], calls=600, decide=1e-5):
            times.append(time.process_time())
            last = summary
        seconds, peak = np.diff(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures = f"{seconds.mean():.3f}", f"{seconds.max():.2f}", f"{peak:.0f}"
        row(f"{name} weights", last.calls, f"p <= {last.proved[1]:.2g}", *figures)


if __name__ == "__main__":
    run_parts(__doc__, decide, both_ends, validity, cost, seeds=50)
