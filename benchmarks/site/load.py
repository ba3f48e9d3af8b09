"""The load on a coordinator and its scheduler, which share one process.

The workers are real Dask workers over TLS, up to a hundred in each job of a stand-in for Slurm.
"""

import contextlib
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from distributed import as_completed

from benchmarks.rigs.crowd import PROLOGUE
from benchmarks.rigs.slurm import StandInSlurm
from benchmarks.site.study import write_study
from benchmarks.tables import header, row
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.limits import allow_workers
from mrm_dist.coordinator.pool.link import address_of
from mrm_dist.coordinator.pool.scheduler import new_keys, own_scheduler
from mrm_dist.coordinator.worker.process import LOOPBACK
from mrm_dist.store.reader import read

_SOLVER = """
import time
def g(x, y, z):
    began = time.time()
    time.sleep({seconds})
    with open({log!r}, "a") as log:
        log.write(f"{{x}} {{y}} {{z}} {{began}} {{time.time() - began}}\\n")
    return 5 + x + y + z
"""
_CROWD = 100  # workers in a process
# The workers, the seconds of a call and the calls. Results come at one rate.
_SIZES = [(10, 0.6, 800), (100, 6, 1000), (1000, 60, 5000)]


@dataclass(frozen=True)
class Load:
    workers: int
    began: np.ndarray  # of each call, in order
    seconds: np.ndarray  # that the simulator ran
    samples: np.ndarray  # rows of the time, the CPU seconds and the bytes in memory

    def busy(self, start: float) -> float:
        """From then until the last call is handed out."""
        end = self.began[-1]
        spans = np.clip(self.began + self.seconds, start, end) - np.clip(self.began, start, end)
        return spans.sum() / (self.workers * (end - start))

    def cpu(self, start: float, end: float) -> float:
        return np.diff(np.interp([start, end], *self.samples.T[:2]))[0]

    @property
    def cost(self) -> float:
        """CPU seconds for each call, once the workers have all joined and had their first."""
        first = 2 * self.workers
        return self.cpu(self.began[first], self.began[-1]) / (len(self.began) - 1 - first)


def guided() -> None:
    """With the default settings."""
    _table(strategy="guided", dispatch="frugal")


def uniform() -> None:
    """Under eager dispatch, where choosing costs least."""
    _table(strategy="uniform", dispatch="eager")


def bare() -> None:
    """A loop that only submits a task as each one ends."""
    header("workers", "a call takes", "ms a call")
    for workers, seconds, calls in _SIZES[:2]:
        row(workers, f"{seconds:g} s", f"{1000 * bare_cost(workers, seconds, calls):.1f}")


def _table(**settings: str) -> None:
    header("workers", "a call takes", "busy", "once all have begun", "cores", "MB", "ms a call")
    for workers, seconds, calls in _SIZES:
        load = measure(workers, seconds, calls, **settings)
        start, end = load.began[0], load.began[-1]
        row(
            workers,
            f"{seconds:g} s",
            f"{load.busy(start):.1%}",
            f"{load.busy(load.began[workers]):.1%}",
            f"{load.cpu(start, end) / (end - start):.2f}",
            f"{load.samples[:, 2].max() / 1e6:.0f}",
            f"{1000 * load.cost:.1f}",
        )


def measure(workers: int, seconds: float, calls: int, **settings: str) -> Load:
    """`mrm run`, under a soft limit of 1,024 open files. No call may be lost or repeated."""
    with tempfile.TemporaryDirectory() as name:
        log, shape = Path(name, "calls"), {"workers": workers, "workers_per_job": _CROWD}
        settings |= {"kind": "slurm", "prologue": PROLOGUE}
        study = write_study(Path(name, "study"), 'python = "solver.py:g"', **shape, **settings)
        study.with_name("solver.py").write_text(_SOLVER.format(log=str(log), seconds=seconds))
        with contextlib.closing(StandInSlurm(Path(name, "slurm"))) as slurm:
            process = psutil.Popen(
                [sys.executable, "-m", "mrm_dist", "run", study, f"--calls={calls}"],
                env=os.environ | {"PATH": slurm.path},
                stdout=subprocess.DEVNULL,
                preexec_fn=_lower_the_limit,
            )
            samples = np.array(list(_samples_of(process)))
        with read(study.with_suffix(".db")) as reader:
            done = reader.points("done")
        assert (process.returncode, len(done)) == (0, calls)
        assert all(abs(record.value - 5 - sum(record.inputs)) < 1e-9 for record in done)
        made = np.loadtxt(log)
        assert sorted(record.inputs for record in done) == sorted(made[:, :3].tolist())
        began, took = made[np.argsort(made[:, 3]), 3:].T
        return Load(workers, began, took, samples)


def bare_cost(workers: int, seconds: float, calls: int) -> float:
    """With the same scheduler and the same workers, and nothing chosen or stored."""
    allow_workers(2 * workers)  # It also connects to each worker, to fetch the results.
    with (
        tempfile.TemporaryDirectory() as name,
        own_scheduler(LOOPBACK, keys := new_keys()) as client,
        contextlib.ExitStack() as stack,
    ):
        (folder := RunFolder(Path(name, "run"))).create(keys)
        folder.announce(address=address_of(client), workers=min(workers, _CROWD))
        for _ in range(0, workers, _CROWD):
            command = [sys.executable, "-m", "benchmarks.rigs.crowd", folder.path]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        client.wait_for_workers(workers)
        running = as_completed(
            [client.submit(_sleep, seconds, n) for n in range(workers)], loop=client.loop
        )
        for number, future in enumerate(itertools.islice(running, calls - workers), workers):
            if number == 2 * workers:  # The connections have all been opened.
                start = time.process_time()
            future.result()
            running.add(client.submit(_sleep, seconds, number))
        return (time.process_time() - start) / (calls - 2 * workers)


def _sleep(seconds: float, number: int) -> int:
    time.sleep(seconds)
    return number


def _lower_the_limit() -> None:
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )


def _samples_of(process: psutil.Popen) -> Iterator[tuple[float, float, int]]:
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            yield time.time(), sum(process.cpu_times()[:2]), process.memory_info().rss
        time.sleep(0.1)
