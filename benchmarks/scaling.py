"""How many workers a study can use: python -m benchmarks.scaling [PART ...]

The problem is flood4. Speed-up is the time that one worker needs, over the time taken.
"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS, water_level
from benchmarks.tables import Score, header, percent, row
from benchmarks.virtual import run_virtually
from mrm_dist import Study
from mrm_dist.coordinator.pool.local import local_client
from mrm_dist.store.reader import read
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules

_FLOOD = PROBLEMS["flood4"]
_SETTINGS = list(itertools.product(("uniform", "guided"), ("frugal", "eager")))


def _sleeper(Q: float, Ks: float, Zm: float, Zv: float) -> float:
    time.sleep(1)
    return float(Zv + (Q / (300 * Ks * ((Zm - Zv) / 5000) ** 0.5)) ** 0.6)


def real(seeds: range) -> None:
    """1,000 one-second calls on 32 slots of real Dask, with one seed."""
    header("strategy", "dispatch", "speed-up", "busy", "off by")
    with local_client(32) as client, tempfile.TemporaryDirectory() as folder:
        for strategy, dispatch in _SETTINGS:
            store = Path(folder, f"{strategy}-{dispatch}.db")
            study, start = Study(_FLOOD.problem, store, seeds[0], strategy, dispatch), time.time()
            result = study.run(_sleeper, 1000, client=client)
            speed_up = result.calls / (time.time() - start)
            with read(store) as reader:
                assert len(reader.points("done")) == 1000
            error = percent(abs(result.estimate / _FLOOD.p - 1))
            row(strategy, dispatch, f"{speed_up:.1f}", f"{speed_up / 32:.0%}", error)


def virtual(seeds: range) -> None:
    """1,000 calls in virtual time. A call takes 0.5 to 1.5 units, whatever its outcome."""
    header("strategy", "dispatch", "workers", "speed-up", "busy", "error", "width")
    for strategy, dispatch in _SETTINGS:
        for workers in 1, 4, 16, 64, 256, 1024:
            settings = {"strategy": strategy, "dispatch": dispatch, "failures_take": 1}
            runs = [run_virtually(_FLOOD, 1000, workers, seed, **settings) for seed in seeds]
            score = Score.of([run.summary for run in runs], _FLOOD.p)
            row(
                strategy,
                dispatch,
                workers,
                f"{np.mean([1000 / run.duration for run in runs]):.1f}",
                f"{np.mean([run.busy for run in runs]):.0%}",
                percent(score.error),
                f"{score.width:.2f}",
            )


def in_flight(seeds: range) -> None:
    """The time of an `ask`, a `tell` and their commit, with so many calls running.

    With 1,000 workers, a call of under 1,000 times that would leave them waiting.
    """
    header("strategy", "dispatch", "calls running", "ms a call")
    for strategy, dispatch in _SETTINGS:
        with tempfile.TemporaryDirectory() as folder:
            settings = {"seed": seeds[0], "strategy": strategy, "dispatch": dispatch}
            opened = OpenStudy(_FLOOD.problem, Path(folder, "study.db"), settings)
            opened.create()
            running: list[int] = []
            _turn_over(opened, running, 1, 500)
            for workers in 10, 100, 1000:
                _turn_over(opened, running, workers, 1)
                start = time.perf_counter()
                _turn_over(opened, running, workers, 300)
                milliseconds = 1000 * (time.perf_counter() - start) / 300
                row(strategy, dispatch, len(running) + 1, f"{milliseconds:.1f}")


def _turn_over(opened: OpenStudy, running: list[int], workers: int, calls: int) -> None:
    state = opened.state
    for _ in range(calls):
        while len(running) < workers and (record := state.ask(StopRules())):
            running.append(record.id)
        record = state.table.records[running.pop(0)]
        state.tell(record.id, {"value": water_level(**opened.arguments(record))})
        opened.commit()


if __name__ == "__main__":
    run_parts(__doc__, real, virtual, in_flight, seeds=3)
