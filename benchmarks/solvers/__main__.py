"""The guided strategy beside plain learning: python -m benchmarks.solvers [SOLVER ...]

With `--workers`, calls are made in rounds of that many. With several `--calls`, each study is
resumed to reach the next. With `--cache`, no run is made twice.
"""

import argparse
import json
import math
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.solvers import plain
from benchmarks.solvers.catalogue import NOISY, SET_ASIDE, SOLVERS, TUNED
from benchmarks.tables import header, percent, row
from mrm_dist import Study

_EVERY = SOLVERS | NOISY
_FLOOR = 0.006  # Plain learning's error counts as at least this.
_FIGURES = "estimate", "interval", "lower", "upper", "calls"
_PLAIN_BATCHES = [20] + [4] * 10 + [10] * 34


def run_ours(solver, budgets, workers, seed):
    """Yield the result at each budget, with the first round that gave an interval of ±10%."""
    reference, start, enough = solver.reference, time.process_time(), None
    study = Study(reference.problem, seed=seed, tolerance=solver.tolerance)
    for before, calls in pairwise([0, *budgets]):
        for round_ in range(before // workers + 1, calls // workers + 1):
            for point in [point for _ in range(workers) if (point := study.ask(calls))]:
                asked = time.process_time()
                value = reference.simulator(**point.values)
                start += time.process_time() - asked
                study.tell(point, value)
            if workers > 1 and enough is None and (result := study.result()).estimate:
                enough = round_ if np.ptp(result.interval) <= 0.2 * result.estimate else None
        result = study.result()
        found = {name: getattr(result, name) for name in _FIGURES}
        yield found | {"round": enough, "seconds": time.process_time() - start}


def run_plain(solver, budgets, workers, seed):
    for calls in budgets:
        rng, sizes = np.random.default_rng(seed), _PLAIN_BATCHES
        batches = sizes[: np.searchsorted(np.cumsum(sizes), calls) + 1]
        if workers > 1:
            batches = [workers] * (calls // workers)
        *_, last = plain.run(solver, batches, rng, solver.signs if workers > 1 else None)
        yield {"estimate": float(plain.estimate(*last, rng))}


class Runs:
    def __init__(self, path, seeds, budgets):
        self._path, self._seeds, self._budgets = path, seeds, budgets
        lines = path.read_text().splitlines() if path and path.exists() else []
        self._known = dict(map(json.loads, lines))

    def of(self, method, name, calls, workers):
        for seed in self._seeds:
            key = f"{method.__name__} {name} {self._budgets} {workers} {seed}"
            if key not in self._known:
                self._known[key] = [*method(_EVERY[name], self._budgets, workers, seed)]
                if self._path:
                    with self._path.open("a") as file:
                        print(json.dumps([key, self._known[key]]), file=file)
            yield self._known[key][self._budgets.index(calls)]


def error(runs, p):
    return math.sqrt(np.mean([((run["estimate"] or 0) / p - 1) ** 2 for run in runs]))


def table(runs, names, calls, workers, beside):
    print(f"\n{calls} calls, {workers} at a time")
    columns = "error", "plain", "ratio", "shown", "held", "half-width / error", "busy", "±10% in"
    header("solver", *columns, "ms a call")
    ratios, held = [], []
    for name in names:
        p, ours = _EVERY[name].p, [*runs.of(run_ours, name, calls, workers)]
        assert all(run["lower"] <= p <= run["upper"] for run in ours)
        theirs = error(runs.of(run_plain, name, calls, workers), p) if beside else math.nan
        intervals = [run["interval"] for run in ours if run["interval"]]
        ratios.append(error(ours, p) / max(theirs, _FLOOR))
        held.append(sum(low <= p <= high for low, high in intervals) / len(ours))
        made = np.mean([run["calls"] for run in ours])
        row(
            name,
            percent(error(ours, p)),
            percent(theirs),
            f"{ratios[-1]:.2f}",
            f"{np.mean([run['estimate'] is not None for run in ours]):.0%}",
            f"{held[-1]:.0%}",
            f"{np.median(np.diff(intervals)) / 2 / p / error(ours, p):.1f}",
            f"{made / calls:.0%}",
            np.median([run["round"] or math.inf for run in ours]) if workers > 1 else "",
            f"{1000 * np.mean([run['seconds'] for run in ours]) / made:.0f}",
        )
    print(f"\nMedian ratio {np.median(ratios):.2f}; intervals held in {np.mean(held):.1%} of runs.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=SOLVERS, help='or "tuned", or "set-aside"')
    parser.add_argument("--calls", type=int, nargs="+", default=[60])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--alone", action="store_true", help="without plain learning")
    parser.add_argument("--cache", type=Path, metavar="FILE")
    options = parser.parse_args()
    groups = {"tuned": TUNED, "set-aside": SET_ASIDE}
    names = [name for given in options.solvers for name in groups.get(given, [given])]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    runs = Runs(options.cache, seeds, options.calls)
    for calls in options.calls:
        table(runs, names, calls, options.workers, not options.alone)


if __name__ == "__main__":
    main()
