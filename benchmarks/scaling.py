"""How many workers a budget can use: python -m benchmarks.scaling"""

import itertools

import numpy as np

from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS
from benchmarks.tables import header, row
from benchmarks.virtual import run_virtually

_WORKERS = 16, 64, 256, 1024


def virtual(seeds: range) -> None:
    """The speed-up of 1,000 calls of flood4, each of 0.5 to 1.5 units of virtual time."""
    header("strategy and dispatch", *(f"{workers:,} workers" for workers in _WORKERS))
    for strategy, dispatch in itertools.product(("guided", "uniform"), ("frugal", "eager")):
        settings = {"strategy": strategy, "dispatch": dispatch, "failures_take": 1}
        durations = [
            [
                run_virtually(PROBLEMS["flood4"], 1000, workers, seed, **settings).duration
                for seed in seeds
            ]
            for workers in _WORKERS
        ]
        row(f"{strategy}, {dispatch}", *(f"{1000 / np.mean(each):.0f}" for each in durations))


if __name__ == "__main__":
    run_parts(__doc__, virtual, seeds=1)
