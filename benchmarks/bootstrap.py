"""The bootstrap's bias against the real one: python -m benchmarks.bootstrap [PART ...]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.guided import run_in_turn
from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS, toy
from benchmarks.tables import header, percent, row
from mrm_dist import MrmError, Study

_SETTINGS = [(2, 0.05, 50), (3, 0.05, 100), (4, 0.05, 100), (3, 0.005, 100), (5, 0.005, 250)]
_SEEDS, _STUDIES, _REPLICATES = 1000, 8, 200


def _mean(shares: list[float]) -> str:
    return f"{percent(np.mean(shares))} ± {percent(np.std(shares, ddof=1) / len(shares) ** 0.5)}"


def bias() -> None:
    """Some of the settings of the paper's Table 1. Runs with no estimate are left out."""
    header("d", "p", "calls", "bias over seeds", "bootstrap's bias", "worst training error")
    for dimension, p, calls in _SETTINGS:
        reference, found = toy(dimension, p), []
        runs = [run_in_turn(reference, [calls], 1000 + s, "uniform")[0] for s in range(_SEEDS)]
        for seed in range(_STUDIES):
            study = Study(reference.problem, seed=seed, strategy="uniform")
            study.run(reference.simulator, calls)
            try:
                found.append(study.bootstrap(_REPLICATES))
            except MrmError:
                continue
        real = _mean([run.step.estimate / p - 1 for run in runs if run.step.estimate])
        worst = f"{max(each.training_error for each in found):.3%}"
        row(dimension, p, calls, real, _mean([each.bias / p for each in found]), worst)


def speed() -> None:
    """The whole command, for 1,000 replicates of a 200-call study of flood4."""
    with tempfile.TemporaryDirectory() as folder:
        store, flood = Path(folder, "study.db"), PROBLEMS["flood4"]
        Study(flood.problem, store, 1, "uniform").run(flood.simulator, 200)
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "mrm_dist", "bootstrap", store], check=True)
        print(f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    run_parts(__doc__, bias, speed)
