"""The paper's strategy over many seeds: python -m benchmarks.uniform [PART ...]"""

import contextlib

import numpy as np

from benchmarks.guided import run_in_turn
from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS, with_wrong_effect
from benchmarks.tables import SCORE_COLUMNS, Score, header, row
from benchmarks.virtual import run_virtually
from mrm_dist import ContradictionError, Study


def sequential(seeds: range) -> None:
    header("problem", "calls", *SCORE_COLUMNS)
    for name, reference in PROBLEMS.items():
        budgets = [100, 200, 1000] if name in ("flood2", "flood4") else [200]
        runs = [run_in_turn(reference, budgets, seed, "uniform") for seed in seeds]
        for calls, readings in zip(budgets, zip(*runs, strict=True), strict=True):
            row(name, calls, *Score.of([r.step for r in readings], reference.p).cells())


def parallel(seeds: range) -> None:
    """16 workers and 1,000 calls in virtual time, with failures five times slower."""
    header("problem", *SCORE_COLUMNS, "busy")
    for name in "flood2", "flood4":
        reference = PROBLEMS[name]
        runs = [run_virtually(reference, 1000, 16, seed, strategy="uniform") for seed in seeds]
        score = Score.of([run.summary for run in runs], reference.p)
        row(name, *score.cells(), f"{np.mean([run.busy for run in runs]):.1%}")


def crashes(seeds: range) -> None:
    """200 calls, of which a tenth of the failing ones crash."""
    header("problem", "strategy", *SCORE_COLUMNS)
    for name, strategy in ("flood2", "uniform"), ("flood4", "uniform"), ("flood4", "guided"):
        reference = PROBLEMS[name]
        runs = [
            run_virtually(reference, 200, 1, s, crash_share=0.1, strategy=strategy) for s in seeds
        ]
        row(name, strategy, *Score.of([run.summary for run in runs], reference.p).cells())


def guard(seeds: range) -> None:
    """How often 200 calls catch one wrong effect in flood4."""
    header("wrong effect", "strategy", "caught", "median calls")
    flood = PROBLEMS["flood4"]
    for name in flood.problem.names:
        for strategy in "uniform", "guided":
            results = []
            for seed in seeds:
                study = Study(with_wrong_effect(flood.problem, name), seed=seed, strategy=strategy)
                with contextlib.suppress(ContradictionError):
                    study.run(flood.simulator, 200)
                results.append(study.result())
            caught = np.mean([not result.guaranteed for result in results])
            row(name, strategy, f"{caught:.1%}", np.median([result.calls for result in results]))


if __name__ == "__main__":
    run_parts(__doc__, sequential, parallel, crashes, guard, seeds=200)
