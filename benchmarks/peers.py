"""The guided strategy beside OpenTURNS, on published problems: python -m benchmarks.peers

It needs the `benchmark` extra. A run that gives no estimate counts as estimating zero.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks.guided import Cache, Reading, named, run_in_turn, seed_options
from benchmarks.openturns_peers import Counted, active_learning, form_and_sampling
from benchmarks.published import PUBLISHED, UNTUNED
from benchmarks.tables import Score, header, percent, row
from mrm_dist.store.records import Step

OWN, FORM, ACTIVE, EXACT = "mrm-dist", "FORM-IS", "active learning", "its surrogate alone"
Errors = Mapping[str, float]  # by method


def _run(
    method: Callable[[Counted, int], object], figures: int, name: str, calls: int, seed: int
) -> list[Reading]:
    case = Counted(name, seed)
    try:
        estimates = np.atleast_1d(method(case, calls)).tolist()
    except (RuntimeError, TypeError, ValueError):  # It has given up.
        estimates = [0.0] * figures
    return [Reading(Step(case.calls, estimate=estimate), 0.0) for estimate in estimates]


def _errors(name: str, calls: int, seeds: range, slow_seeds: range, cache: Cache) -> Errors:
    runs: dict[str, list[Step]] = {label: [] for label in (OWN, FORM, ACTIVE, EXACT)}

    def note(labels: Sequence[str], seed: int, run: Callable[[], list[Reading]]) -> None:
        keys = [
            f"{label.replace(OWN, 'guided')} {name} seed {seed} calls {calls}" for label in labels
        ]
        for label, reading in zip(labels, cache.get(keys, run), strict=True):
            runs[label].append(reading.step)

    for seed in seeds:
        note([OWN], seed, partial(run_in_turn, PUBLISHED[name], [calls], seed, "guided"))
        note([FORM], seed, partial(_run, form_and_sampling, 1, name, calls, seed))
    for seed in slow_seeds:
        note([ACTIVE, EXACT], seed, partial(_run, active_learning, 2, name, calls, seed))
    return {label: Score.of(steps, PUBLISHED[name].p).error for label, steps in runs.items()}


def _summarise(title: str, table: Mapping[str, Errors]) -> None:
    for label in OWN, FORM, ACTIVE, EXACT:
        errors = {name: errors[label] for name, errors in table.items()}
        worst = max(errors, key=errors.__getitem__)
        median = percent(np.median([*errors.values()]))
        print(f"{title}, {label}: median {median}, worst {percent(errors[worst])} on {worst}")
    for rival in ACTIVE, EXACT:
        best = {name: min(errors[FORM], errors[rival]) for name, errors in table.items()}
        ratios = {name: table[name][OWN] / e if e else math.inf for name, e in best.items()}
        lost = ", ".join(name for name, ratio in ratios.items() if ratio > 1)
        median = np.median([*ratios.values()])
        print(f"  over the better of {FORM} and {rival}: median {median:.2g}; they win on {lost}")


def main() -> None:
    parser = seed_options(__doc__, calls=[60, 200], problems=["published"])
    parser.add_argument("--slow-seeds", type=int, default=3, help="for active learning")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    slow_seeds = range(options.first_seed, options.first_seed + options.slow_seeds)
    cache = Cache(options.cache)
    for calls in options.calls:
        header(f"problem, {calls} calls", OWN, FORM, ACTIVE, EXACT)
        table = {}
        for name in named(options.problems):
            table[name] = _errors(name, calls, seeds, slow_seeds, cache)
            row(name, *map(percent, table[name].values()))
        _summarise("all", table)
        if untuned := {name: table[name] for name in table if name in UNTUNED}:
            _summarise("untuned", untuned)


if __name__ == "__main__":
    main()
