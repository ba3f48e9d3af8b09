"""A real study that is kept running, and the checks that it must pass."""

import contextlib
import os
import random
import socket
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np
import psutil
from scipy.special import ndtr

from benchmarks.rigs.cluster import OwnCluster
from benchmarks.rigs.forking import Forked, run_mrm
from benchmarks.rigs.slurm import StandInSlurm
from mrm_dist.coordinator.pool.dask_pool import DaskPool
from mrm_dist.store.reader import NotBegunError, read

LEASE = 4.0  # seconds
_STUDY = """
study = {{ seed = {seed}, strategy = "uniform" }}
inputs.x = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.y = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.z = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
simulator = {{ python = "logged.py:g", retries = 0{scratch} }}
cluster = {{ host = "127.0.0.1", {cluster} }}
"""
_CLUSTERS = {
    "batch": 'kind = "slurm", workers = 2',
    "shared": 'kind = "slurm", workers = 4, workers_per_job = 2',
}
_SIMULATOR = """
import os, time
def g(x, y, z):
    with open(f"/proc/{{os.getppid()}}/stat") as keeper:
        worker = keeper.read().split()[3]
    with open({log!r}, "a", buffering=1) as log:
        log.write(f"began {{worker}} {{x!r}} {{y!r}} {{z!r}}\\n")
        time.sleep(0.1 + x * 1000 % 0.4)
        log.write(f"ended {{worker}} {{x!r}} {{y!r}} {{z!r}}\\n")
    return x + y + z + 3
"""

Point = tuple[float, ...]


class _Entry(NamedTuple):
    event: str
    worker: int
    point: Point


class Trial:
    """`site` is `local`, `batch`, `dask` for a user's own cluster, or `blind` for a distant one.

    On a `shared` one, two workers share each job, and calls run in a scratch folder.
    """

    def __init__(self, home: Path, site: str, seed: int) -> None:
        self.home, self.folder, self.rng = home, home / "study", random.Random(seed)
        self.study, self.database = self.folder / "study.toml", self.folder / "study.db"
        self.stored: dict[int, tuple[Point, float]] = {}
        self.killed: set[int] = set()  # workers
        self.renamed = False
        self.coordinator: Forked | None = None
        self._log = home / "calls.log"
        self._started: list[Forked] = []
        self.folder.mkdir()
        scratch = ', scratch = "$TMPDIR"' * (site == "shared")
        cluster = _CLUSTERS.get(site, "workers = 2")
        self.study.write_text(_STUDY.format(seed=seed, scratch=scratch, cluster=cluster))
        (self.folder / "logged.py").write_text(_SIMULATOR.format(log=str(self._log)))
        self.slurm = StandInSlurm(home / "slurm")
        self.dask = OwnCluster(home, blind=site == "blind") if site in ("dask", "blind") else None

    def launch(self, calls: int = 10**6, ahead: float = 0, **variables: str) -> Forked:
        """A coordinator. One whose clock is `ahead` is on another host."""
        own = {"MRM_LEASE_SECONDS": str(LEASE), "PATH": self.slurm.path, "TMPDIR": str(self.home)}
        given = [self.study, f"--calls={calls}", *(self.dask.flags if self.dask else ())]
        process = Forked(_coordinate, self.home, ahead, *given, env=os.environ | own | variables)
        self._started = [*(old for old in self._started if old.poll() is None), process]
        return process

    def close(self) -> None:
        for process in self._started:
            process.kill()
        self.slurm.close()
        if self.dask:
            self.dask.close()

    def check(self) -> int:
        """Assert that no stored result has gone or changed, and return how many there are."""
        with contextlib.suppress(NotBegunError), read(self.database) as reader:
            summary = reader.header().summary
            errors = [r for r in reader.points("error") if not self._missed_the_folder(r.error)]
            assert not errors, errors
            now = {r.id: (tuple(r.inputs), r.value) for r in reader.points("done")}
            assert self.stored.items() <= now.items(), "a committed result is lost"
            assert summary.calls == len(now), "a result is counted twice"
            self.stored = now
        return len(self.stored)

    def _missed_the_folder(self, error: str) -> bool:
        """A worker that starts while the folder has another name finds no simulator to run."""
        return self.renamed and error.startswith("cannot load logged.py:g: FileNotFoundError")

    def make_progress(self) -> None:
        """Until the coordinator has stored calls that began from now on."""
        if self.coordinator is None:
            self.coordinator = self.launch()
        before = len(self._entries())

        def has_moved() -> bool:
            assert self.coordinator.poll() is None, self.said_by(self.coordinator)
            ended = [e for e in self._entries()[before:] if e.event == "ended"]
            began = {e.point for e in self._entries()[before:] if e.event == "began"}
            if not began.intersection(entry.point for entry in ended):
                return False
            self.check()
            return any(point in began for point, _ in self.stored.values())

        wait_for(has_moved)
        time.sleep(self.rng.uniform(0, 0.3))

    def await_end(self, *statuses: int) -> None:
        process, self.coordinator = self.coordinator, None
        assert process.wait() in statuses, self.said_by(process)
        assert "Traceback" not in self.said_by(process), self.said_by(process)

    def said_by(self, coordinator: Forked) -> str:
        return (self.home / f"{coordinator.pid}.log").read_text()

    def latest_worker(self) -> list[psutil.Process]:
        """The one that last began a call, and then all that it has started."""
        with contextlib.suppress(psutil.NoSuchProcess):
            pid = next(e.worker for e in reversed(self._entries()) if e.event == "began")
            # An orphaned call names whichever process adopted it, which must get no signal.
            if (worker := psutil.Process(pid)).create_time() > psutil.Process().create_time():
                return [worker, *worker.children(recursive=True)]
        return []

    def latest_job(self) -> psutil.Process | None:
        """The first process of the job that last began a call."""
        with contextlib.suppress(psutil.NoSuchProcess):
            for worker in self.latest_worker()[:1]:
                if (pid := worker.ppid()) in self.slurm.running():
                    return psutil.Process(pid)
        return None

    def conclude(self) -> tuple[int, int]:
        """Finish the study; return its results, and how many calls were repeated."""
        self.make_progress()
        self.coordinator.kill()
        budget = self.check() + 8
        self.coordinator = self.launch(budget)
        self.await_end(0)
        with read(self.database) as reader:
            budget -= reader.header().summary.errors
        assert self.check() == budget
        wait_for(lambda: not self.slurm.running())
        with contextlib.closing(sqlite3.connect(self.database)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        self._check_bounds()
        return budget, self._check_calls()

    def _entries(self) -> list[_Entry]:
        lines = self._log.read_text().split("\n")[:-1] if self._log.exists() else []
        words = map(str.split, lines)
        return [_Entry(event, int(pid), tuple(map(float, rest))) for event, pid, *rest in words]

    def _check_calls(self) -> int:
        entries, workers = self._entries(), defaultdict(list)
        for entry in entries:
            if entry.event == "began":
                workers[entry.point].append(entry.worker)
        last = {entry.worker: entry.point for entry in entries}
        excused = {(worker, last.get(worker)) for worker in self.killed}
        repeated = [(worker, point) for point, pids in workers.items() for worker in pids[:-1]]
        assert excused.issuperset(repeated), f"calls were repeated: {set(repeated) - excused}"
        results = dict(self.stored.values())
        assert len(results) == len(self.stored), "a point is stored twice"
        ended = [entry for entry in entries if entry.event == "ended"]
        assert results.keys() <= {entry.point for entry in ended}, "a result came from no call"
        lost = [e for e in ended if e.point not in results and (e.worker, e.point) not in excused]
        assert not lost, f"finished calls were lost: {lost}"
        assert all(value == x + y + z + 3 for (x, y, z), value in results.items())
        return len(repeated)

    def _check_bounds(self) -> None:
        points, values = map(np.array, zip(*self.stored.values(), strict=True))
        units, fails = ndtr(points), values <= 0
        lower = moocore.hypervolume(-units[fails], ref=0) if fails.any() else 0
        upper = 1 - moocore.hypervolume(units[~fails], ref=1)
        with read(self.database) as reader:
            summary = reader.header().summary
        np.testing.assert_allclose([summary.lower, summary.upper], [lower, upper], rtol=1e-9)


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the study has stalled"
        time.sleep(0.15)


def _coordinate(home: Path, ahead: float, *arguments: object) -> None:
    """`mrm run`, but for every report reaching the loop three times: twice at once, once late."""
    collect, last, now = DaskPool.collect, [], time.time

    def echoing(pool: DaskPool, timeout: float) -> list:
        echoes, last[:] = last[:], collect(pool, timeout)
        return [*last, *last, *(echo for echo in echoes if echo.execution)]

    DaskPool.collect = echoing
    if ahead:
        time.time, socket.gethostname = (lambda: now() + ahead), (lambda: "elsewhere")
    os.chdir(home)
    with Path(f"{os.getpid()}.log").open("w") as log:
        for descriptor in 1, 2:
            os.dup2(log.fileno(), descriptor)
    run_mrm("run", *arguments)
