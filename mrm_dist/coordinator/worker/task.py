"""The part of the coordinator that runs on a Dask worker.

A call has a thread of its own, which keeps the process alive when Dask's worker closes, as that
does whenever it loses its scheduler. It leaves its result in a spool before it reports.
"""

import contextlib
import json
import os
import pickle
import signal
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

from distributed import Worker, get_worker
from distributed.core import Status

from mrm_dist.coordinator.worker import walltime
from mrm_dist.simulator import Execution, Runner
from mrm_dist.store.beacon import Owner
from mrm_dist.store.spool import CallName, Spool, Survey

_WORTH_A_SYNC = 1.0  # seconds: a shorter call costs less to repeat, if its host crashes
_CLOSING = (Status.closing, Status.closed, Status.failed)
_CANCELLED = Execution({}, 0.0, "cancelled")


@dataclass(frozen=True)
class Introduction:
    host: str
    job: str | None
    seconds_left: float
    sees_spool: bool
    held: Survey  # of this host's own spool


@dataclass(frozen=True)
class Assignment:
    name: CallName
    values: dict[str, Any]
    study: str | None  # names this host's own spool; None if nobody could come for a result
    spool: Spool | None  # the study's, if this worker sees it
    lease_seconds: float
    simulator: bytes | None  # for a worker that may not have it yet


@dataclass
class _Run:
    study: str | None
    runner: Runner
    calls: dict[CallName, threading.Event] = field(default_factory=dict)  # set to cancel
    retired: bool = False


_runs: dict[str, _Run] = {}  # A shared cluster may serve several studies.
_superseded: set[tuple[str | None, str]] = set()  # by study, and run
_changed = threading.Condition()
_threads = ThreadPoolExecutor(4096, "mrm-call")


def introduce(
    run: str, spool: Spool | None, study: str | None, earlier: Collection[str]
) -> Introduction:
    _superseded.update((study, other) for other in earlier)
    for other, found in list(_runs.items()):
        if (found.study, other) in _superseded:
            retire(other, end_calls=False)
    job, sees = os.environ.get(walltime.JOB), spool is not None and spool.permits(run)
    return Introduction(socket.gethostname(), job, walltime.seconds_left(), sees, survey(study))


def survey(study: str | None) -> Survey:
    spool = Spool.on_this_host(study or "")
    return spool.survey() if study and spool.is_private() else Survey()


def tend(study: str, action: Callable[[Spool, Any], None], item: Any) -> None:
    """Do one of a spool's methods to this host's own."""
    action(Spool.on_this_host(study), item)


def execute(given: bytes) -> None:
    """Make one call, and publish how it went under the run's topic.

    Returning the result instead would leave it on this worker, to be lost with it, until the
    coordinator had been told and had come to fetch it.
    """
    order, worker = pickle.loads(given), get_worker()
    name, key, cancelled = order.name, worker.get_current_task(), threading.Event()
    with _changed:
        if order.simulator is not None and name.run not in _runs:
            _runs[name.run] = _Run(order.study, Runner(pickle.loads(order.simulator)))
        if (run := _runs.get(name.run)) is None:
            return
        run.calls[name] = cancelled
    call = _threads.submit(_call, order, run, worker)
    while not wait([call], 0.2).done:
        # Dask does not stop a cancelled task, nor one whose client has gone; it only marks it.
        task, closing = worker.state.tasks.get(key), worker.status in _CLOSING
        if order.study is None and (closing or task is None or task.state == "cancelled"):
            cancelled.set()
        if closing:
            return
    execution, spool = call.result()
    shared = spool is not None and spool == order.spool
    worker.log_event(name.run, [str(name), json.dumps(vars(execution)), shared])


def cancel(name: CallName) -> None:
    with _changed:
        if (run := _runs.get(name.run)) and name in run.calls:
            run.calls[name].set()


def retire(run: str, *, end_calls: bool, study: str | None = None) -> None:
    """The run's processes go once its calls are over."""
    with _changed:
        if found := _runs.get(run):
            found.retired = True
            _changed.notify_all()
            if end_calls or not found.calls:
                del _runs[run]
    if found and run not in _runs:
        found.runner.close()
    if study:
        Spool.on_this_host(study).close(run)


def retire_all(*, end_calls: bool) -> None:
    for run in list(_runs):
        retire(run, end_calls=end_calls)


def wait_for_calls() -> None:
    with _changed:
        _changed.wait_for(lambda: not any(run.calls for run in _runs.values()))


def _call(order: Assignment, run: _Run, worker: Worker) -> tuple[Execution, Spool | None]:
    """How the call went, and which spool has that."""
    try:
        with contextlib.ExitStack() as stack:
            spool = _announce(order, worker, stack)
            name, superseded = order.name, (order.study, order.name.run) in _superseded
            if superseded or (order.spool and not order.spool.permits(name.run)):
                return _CANCELLED, None
            cancelled = _cancellation(order, spool, run.calls[name])
            execution = run.runner.run(order.values, str(name.point), cancelled)
            if execution.cancelled or _was_ended(execution, run, worker):
                return _CANCELLED, None
            return execution, _leave(order, execution)
    finally:
        with _changed:
            del run.calls[order.name]
            _changed.notify_all()
        if run.retired:
            retire(order.name.run, end_calls=False)


def _spools(order: Assignment) -> Iterator[Spool]:
    """The study's own, and failing that this host's."""
    if order.spool:
        yield order.spool
    if order.study:
        own = Spool.on_this_host(order.study)
        with contextlib.suppress(OSError):
            own.make_private()
            yield own


def _announce(order: Assignment, worker: Worker, stack: contextlib.ExitStack) -> Spool | None:
    job = os.environ.get(walltime.JOB, "")
    owner = Owner.this_process(order.lease_seconds, job=job, worker=worker.address)
    for spool in _spools(order):
        with contextlib.suppress(OSError):
            stack.callback(spool.light(order.name, owner).close)
            return spool
    return None


def _leave(order: Assignment, execution: Execution) -> Spool | None:
    result = {"inputs": order.values, "host": socket.gethostname(), "execution": vars(execution)}
    for spool in _spools(order):
        with contextlib.suppress(OSError):
            spool.put(order.name, result, sync=execution.seconds > _WORTH_A_SYNC)
            return spool
    return None


def _cancellation(
    order: Assignment, spool: Spool | None, told: threading.Event
) -> Callable[[], bool]:
    pause = order.lease_seconds / 30  # A thousand workers may be asking one file server.
    next_look = time.monotonic() + pause

    def cancelled() -> bool:
        nonlocal next_look
        if spool and time.monotonic() > next_look:
            next_look = time.monotonic() + pause
            if spool.is_cancelled(order.name):
                told.set()
        return told.is_set()

    return cancelled


def _was_ended(execution: Execution, run: _Run, worker: Worker) -> bool:
    """A batch system ends a job by signalling all its processes, which is not the point's fault."""
    if execution.exit_status != 128 + signal.SIGTERM and "was killed" not in (
        execution.error or ""
    ):
        return False
    with _changed:  # The simulator's signal may come before the worker's.
        return _changed.wait_for(lambda: run.retired or worker.status in _CLOSING, 0.5)
