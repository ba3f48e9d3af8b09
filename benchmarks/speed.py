"""What the coordinator itself costs: python -m benchmarks.speed [PART ...]"""

import multiprocessing
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from distributed import Client, as_completed

from benchmarks.guided import run_in_turn
from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS, water_level
from benchmarks.tables import header, row
from mrm_dist import Study
from mrm_dist.coordinator.pool.local import local_client
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules

_FLOOD = PROBLEMS["flood4"]


def memory() -> None:
    """1,000 uniform calls of flood4 through `Study.run`, in memory."""
    seconds = []
    for seed in range(6):
        study, start = Study(_FLOOD.problem, seed=seed, strategy="uniform"), time.perf_counter()
        study.run(water_level, 1000)
        seconds.append(time.perf_counter() - start)
    print(f"\nIn memory: {statistics.median(seconds[1:]):.2f} ms a call")


def _bare_loop(client: Client, calls: int, at_once: int) -> None:
    def submit() -> object:
        return client.submit(water_level, 1000.0, 30.0, 55.0, 50.0, pure=False)

    running = as_completed([submit() for _ in range(at_once)], loop=client.loop)
    for done, future in enumerate(running, start=at_once):
        future.result()
        if done < calls:
            running.add(submit())


def dask() -> None:
    """A stored run of an instant simulator, against a bare loop on the same two workers."""
    header("bare calls/s", "stored calls/s", "ratio")
    calls = 600
    with local_client(2) as client, tempfile.TemporaryDirectory() as folder:
        for seed in range(4):
            start = time.perf_counter()
            _bare_loop(client, calls, 2)
            bare = time.perf_counter() - start
            study = Study(_FLOOD.problem, Path(folder, f"{seed}.db"), seed, "uniform")
            start = time.perf_counter()
            study.run(water_level, calls, client=client)
            stored = time.perf_counter() - start
            row(round(calls / bare), round(calls / stored), f"{bare / stored:.2f}")


def _grow(name: str, strategy: str, store: Path) -> tuple[float, float, float]:
    reference, marks = PROBLEMS[name], []
    run_in_turn(reference, [40], 0, strategy)
    opened = OpenStudy(reference.problem, store, {"seed": 1, "strategy": strategy})
    with opened.changing() as state:
        start = time.process_time()
        for calls in 1000, 10_000:
            while record := state.ask(StopRules(calls)):
                state.tell(record.id, {"value": reference.simulator(**opened.arguments(record))})
            marks.append(1000 * (time.process_time() - start) / calls)
    return marks[0], marks[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def _resume(store: Path) -> float:
    start = time.perf_counter()
    Study.load(store).ask()
    return time.perf_counter() - start


def large() -> None:
    """10,000 calls, then a resume up to its first point, each in a fresh process."""
    header("problem", "strategy", "ms a call to 1,000", "to 10,000", "peak MB", "resume, s")
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for strategy in "uniform", "guided":
            for name in "flood4", "toy8":
                with tempfile.TemporaryDirectory() as folder:
                    store = Path(folder, "study.db")
                    figures = pool.submit(_grow, name, strategy, store).result()
                    seconds = pool.submit(_resume, store).result()
                row(name, strategy, *np.round([*figures, seconds], 1))


if __name__ == "__main__":
    run_parts(__doc__, memory, dask, large)
