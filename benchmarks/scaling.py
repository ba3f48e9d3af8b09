"""How many workers the uniform strategy can use: python -m benchmarks.scaling"""

import numpy as np

from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS
from benchmarks.tables import header, row
from benchmarks.virtual import run_virtually

_WORKERS = 16, 64, 256, 1024


def virtual(seeds: range) -> None:
    """The speed-up of 1,000 calls of flood4, each of 0.5 to 1.5 units of virtual time."""
    header("dispatch", *(f"{workers:,} workers" for workers in _WORKERS))
    for dispatch in "frugal", "eager":
        settings = {"strategy": "uniform", "dispatch": dispatch, "failures_take": 1}
        durations = [
            [
                run_virtually(PROBLEMS["flood4"], 1000, workers, seed, **settings).duration
                for seed in seeds
            ]
            for workers in _WORKERS
        ]
        row(dispatch, *(f"{1000 / np.mean(each):.0f}" for each in durations))


if __name__ == "__main__":
    run_parts(__doc__, virtual, seeds=1)
