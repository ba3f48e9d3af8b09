"""The part of the coordinator that runs on a Dask worker."""

import json
import os
import pickle
import socket
import threading
from dataclasses import dataclass

from distributed import get_worker

from mrm_dist.coordinator import walltime
from mrm_dist.simulator import Runner

_runners: dict[str, Runner] = {}  # by run: a shared cluster may serve several studies
_lock = threading.Lock()


@dataclass(frozen=True)
class Introduction:
    host: str
    job: str | None
    seconds_left: float


def introduce() -> Introduction:
    return Introduction(socket.gethostname(), os.environ.get(walltime.JOB), walltime.seconds_left())


def execute(run: str, label: str, values: bytes, simulator: bytes | None) -> None:
    """Make one call, and publish how it went under the run's topic.

    Returning the result instead would leave it on this worker, to be lost with it, until the
    coordinator had been told and had come to fetch it.
    """
    worker = get_worker()
    key = worker.get_current_task()
    with _lock:
        if simulator is not None and run not in _runners:
            _runners[run] = Runner(pickle.loads(simulator))
        runner = _runners[run]

    def cancelled() -> bool:
        """Dask does not stop a cancelled task, nor one whose client has gone; it only marks it."""
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled"

    execution = runner.run(pickle.loads(values), label, cancelled)
    worker.log_event(run, [key, json.dumps(vars(execution))])


def forget(run: str) -> None:
    with _lock:
        runner = _runners.pop(run, None)
    if runner is not None:
        runner.close()
