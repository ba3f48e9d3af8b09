"""Real runs under seeded faults: python -m benchmarks.faults [--faults 100] [--seed 1]

After every fault, all that was stored before it must still be there. At the end, the study must
hold each point once, and its bounds must equal moocore's for the simulator's own log.
"""

import argparse
import contextlib
import itertools
import os
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import moocore
import numpy as np
import psutil
from scipy.special import ndtr

from mrm_dist import Study
from mrm_dist.store.reader import NotBegunError, read

_LEASE = 3.0
_STUDY = """
study = { seed = 1, strategy = "uniform" }
inputs.x = { distribution = "normal", mean = 0, std = 1, effect = "increases" }
inputs.y = { distribution = "normal", mean = 0, std = 1, effect = "increases" }
inputs.z = { distribution = "normal", mean = 0, std = 1, effect = "increases" }
simulator = { python = "logged.py:g" }
cluster = { workers = 2 }
"""
_SIMULATOR = """
import time
def g(x, y, z):
    time.sleep(0.05)
    with open({log!r}, "a") as log:
        log.write(f"{{x!r}} {{y!r}} {{z!r}} {{x + y + z + 3!r}}\\n")
    return x + y + z + 3
"""
# The command, but for every report reaching the loop twice: once at once, and once late.
_ECHOING_MRM = """
from mrm_dist.cli import main
from mrm_dist.coordinator.dask_pool import DaskPool
collect, last = DaskPool.collect, []
def twice(self, timeout):
    echoes, last[:] = last[:], collect(self, timeout)
    return [*last, *last, *(echo for echo in echoes if echo.execution)]
DaskPool.collect = twice
main()
"""


class Trial:
    def __init__(self, folder: Path, seed: int) -> None:
        self.study, self.log = folder / "study.toml", folder / "calls.log"
        self.database = folder / "study.db"
        self.study.write_text(_STUDY)
        (folder / "logged.py").write_text(_SIMULATOR.format(log=str(self.log)))
        self.rng = random.Random(seed)
        self.stored: dict[int, float] = {}
        self.started: list[subprocess.Popen[bytes]] = []
        self.faults = [
            self.kill_the_coordinator,
            self.kill_a_worker,
            self.freeze_the_coordinator,
            self.hold_the_lock,
            self.tell_again,
        ]

    def start(self, calls: int = 10**6) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-c", _ECHOING_MRM, "run", self.study, f"--calls={calls}"]
        environment = os.environ | {"MRM_LEASE_SECONDS": str(_LEASE)}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.started.append(subprocess.Popen(command, env=environment, **quiet))
        return self.started[-1]

    def close(self) -> None:
        for process in self.started:
            process.kill()
            process.wait()

    def check(self) -> int:
        """Assert that no stored result has gone or changed, and return how many there are."""
        with contextlib.suppress(NotBegunError), read(self.database) as reader:
            now = {record.id: record.value for record in reader.points("done")}
            assert self.stored.items() <= now.items(), "a committed result is lost"
            assert reader.header().summary.calls == len(now), "a result is counted twice"
            self.stored = now
        return len(self.stored)

    def make_progress(self) -> None:
        if not self.started or self.started[-1].poll() is not None:
            self.start()
        target = self.check() + 3
        _wait(lambda: self.check() >= target)
        time.sleep(self.rng.uniform(0, 0.1))

    def kill_the_coordinator(self) -> None:
        self.started[-1].kill()
        self.started[-1].wait()

    def kill_a_worker(self) -> None:
        children = psutil.Process(self.started[-1].pid).children()
        self.rng.choice([child for child in children if child.children()]).kill()

    def freeze_the_coordinator(self) -> None:
        frozen = self.started[-1]
        frozen.send_signal(signal.SIGSTOP)
        while self._is_locked():  # Frozen inside a commit, it would keep its successor out too.
            frozen.send_signal(signal.SIGCONT)
            time.sleep(0.01)
            frozen.send_signal(signal.SIGSTOP)
        time.sleep(_LEASE)
        self.start()
        self.make_progress()
        frozen.send_signal(signal.SIGCONT)
        assert frozen.wait(120) == 1, "a coordinator went on without the lease"

    def hold_the_lock(self) -> None:
        with contextlib.closing(sqlite3.connect(self.database, timeout=60)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM points").fetchall()
            time.sleep(self.rng.uniform(0.5, 3))

    def tell_again(self) -> None:
        self.kill_the_coordinator()
        before, study = self.check(), Study.load(self.study)
        for point_id in self.rng.sample(sorted(self.stored), 3):
            study.tell(point_id, self.stored[point_id])
        assert self.check() == before

    def conclude(self) -> tuple[int, int]:
        """Finish the study; return its calls, and how many more the simulator made."""
        self.close()
        budget = self.check() + 50
        assert self.start(budget).wait(300) == 0
        assert self.check() == budget
        logged = np.loadtxt(self.log)
        points = np.unique(logged, axis=0)
        assert sorted(points[:, -1]) == sorted(self.stored.values())
        units, fails = ndtr(points[:, :-1]), points[:, -1] <= 0
        lower = moocore.hypervolume(-units[fails], ref=0)
        upper = 1 - moocore.hypervolume(units[~fails], ref=1)
        result = Study.load(self.study).result()
        np.testing.assert_allclose([result.lower, result.upper], [lower, upper], rtol=1e-9)
        return budget, len(logged) - budget

    def _is_locked(self) -> bool:
        time.sleep(0.01)
        with contextlib.closing(sqlite3.connect(self.database, timeout=0)) as connection:
            try:
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                return True
        return False


def _wait(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the study has stalled"
        time.sleep(0.05)


def run(folder: Path, faults: int, seed: int) -> tuple[Counter[str], int, int]:
    """The faults by kind, the study's calls, and the calls that were repeated."""
    with contextlib.closing(Trial(folder, seed)) as trial:
        chosen = list(itertools.islice(itertools.cycle(trial.faults), faults))
        trial.rng.shuffle(chosen)
        for fault in chosen:
            trial.make_progress()
            fault()
        return Counter(fault.__name__ for fault in chosen), *trial.conclude()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        kinds, calls, repeated = run(Path(folder), options.faults, options.seed)
    print(f"{dict(kinds)}\n{calls} calls, {repeated} repeated; none lost, none counted twice")


if __name__ == "__main__":
    main()
