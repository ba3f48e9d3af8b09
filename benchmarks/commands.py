"""What the commands cost on large studies: python -m benchmarks.commands [PART ...]"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.parts import run_parts
from benchmarks.problems import PROBLEMS, water_level
from mrm_dist import Study
from mrm_dist.problem.cube import Cube
from mrm_dist.store.reader import read
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules

_FLOOD = PROBLEMS["flood4"]
_SCRATCH = tempfile.TemporaryDirectory()
_FOLDER = Path(_SCRATCH.name)
_MRM = [sys.executable, "-m", "mrm_dist"]


def _measure(*command: object) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / 1000


def views() -> None:
    """`status` and `report` on 10,000 calls of flood4."""
    store = _FOLDER / "large.db"
    opened = OpenStudy(_FLOOD.problem, store, {"seed": 1, "strategy": "uniform"})
    with opened.changing() as state:
        while record := state.ask(StopRules(10_000)):
            state.tell(record.id, {"value": water_level(**opened.arguments(record))})
    bare = sys.executable, "-c", "import sqlalchemy, click"
    times = [(_measure(*_MRM, "status", store)[0], _measure(*bare)[0]) for _ in range(9)]
    status, floor = map(statistics.median, zip(*times, strict=True))
    print(f"status: {status:.2f} s, {status / floor:.2f} times importing SQLAlchemy and Click")
    seconds, _ = _measure(*_MRM, "report", store)
    print(f"report: {seconds:.1f} s, {store.with_suffix('.html').stat().st_size / 1e6:.2f} MB")


def _sleeper(Q: float, Ks: float, Zm: float, Zv: float) -> float:
    time.sleep(0.05)
    return water_level(Q, Ks, Zm, Zv)


def watchers() -> None:
    """400 stored calls of 50 ms, with ten live views in terminals and with none."""
    seconds: dict[int, list[float]] = {0: [], 10: []}
    for turn, count in enumerate((0, 10, 10, 0)):
        store = _FOLDER / f"watched-{turn}.db"
        study = Study(_FLOOD.problem, store, 1, "uniform")
        command = ["script", "-qec", subprocess.list2cmdline([*_MRM, "watch", store]), os.devnull]
        quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.PIPE}
        environment = os.environ | {"TERM": "xterm-256color"}
        watching = [subprocess.Popen(command, env=environment, **quiet) for _ in range(count)]
        time.sleep(count / 2)
        study.run(_sleeper, 400)
        with read(store) as reader:
            points = reader.points("done")
        seconds[count].append(points[-1].ended - points[20].ended)
        assert all(process.wait() == 0 for process in watching)
    print(f"ten watchers: {sum(seconds[10]) / sum(seconds[0]):.3f} times as long")


def imports() -> None:
    """100,000 random runs of flood4 into a new study, then 20 calls."""
    subprocess.run([*_MRM, "init", _FOLDER / "flood"], check=True, stdout=subprocess.DEVNULL)
    cube, rows = Cube(_FLOOD.problem), _FOLDER / "runs.csv"
    points = [cube.values(unit) for unit in np.random.default_rng(1).random((100_000, 4))]
    table = [[*point, water_level(*point)] for point in points]
    np.savetxt(rows, table, delimiter=",", header="Q,Ks,Zm,Zv,value", comments="")
    print("import: {:.0f} s, {:.0f} MB".format(*_measure(*_MRM, "import", _FOLDER / "flood", rows)))
    figures = _measure(*_MRM, "run", _FOLDER / "flood", "--calls", 20)
    print("then a run: {:.0f} s, {:.0f} MB".format(*figures))


if __name__ == "__main__":
    run_parts(__doc__, views, watchers, imports)
