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
from mrm_dist.coordinator.worker.hardware import Gpus
from mrm_dist.simulator import Execution, RunError, Runner, Simulator
from mrm_dist.store.beacon import Owner
from mrm_dist.store.spool import CallName, Spool, Survey

_WORTH_A_SYNC = 1.0  # seconds: a shorter call costs less to repeat, if its host crashes
_LOOK = 0.2  # seconds between looks at whether Dask's worker is closing
_CLOSING = (Status.closing, Status.closed, Status.failed)
_CANCELLED = Execution({}, 0.0, "cancelled")
_JOB_VARIABLES = (walltime.JOB, "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID", "OAR_JOB_ID")


@dataclass(frozen=True)
class Introduction:
    host: str
    node: str  # A batch system may know one host as several.
    job: str  # its id, if mrm-dist submitted it
    seconds_left: float
    sees_spool: bool
    held: Survey  # of this host's own spool
    gpus: Gpus
    grant: str  # Workers with the same, on one node, mean the same device by a GPU's name.
    trouble: str | None  # why no call can run here


@dataclass(frozen=True)
class Assignment:
    name: CallName
    values: dict[str, Any]
    study: str | None  # names this host's own spool; None if nobody could come for a result
    spool: Spool | None  # the study's, if this worker sees it
    lease_seconds: float
    simulator: bytes | None  # for a worker that may not have it yet
    slot: str
    variables: dict[str, str]  # that tell the call its slot


@dataclass
class _Run:
    study: str | None
    simulator: Simulator
    runners: dict[str, Runner] = field(default_factory=dict)  # by their calls' variables
    calls: dict[CallName, threading.Event] = field(default_factory=dict)  # set to cancel
    retired: bool = False


_runs: dict[str, _Run] = {}  # A shared cluster may serve several studies.
_superseded: set[tuple[str | None, str]] = set()  # by study, and run
_changed = threading.Condition()
_exiting = threading.Event()
_threads = ThreadPoolExecutor(4096, "mrm-call")


def introduce(
    run: str, spool: Spool | None, study: str | None, earlier: Collection[str], needs: Simulator
) -> Introduction:
    _superseded.update((study, other) for other in earlier)
    for other, found in list(_runs.items()):
        if (found.study, other) in _superseded:
            retire(other, end_calls=False)
    host, gpus = socket.gethostname(), Gpus.visible() if needs.gpus else Gpus()
    return Introduction(
        host=host,
        node=os.environ.get("SLURMD_NODENAME", host),
        job=os.environ.get(walltime.JOB, ""),
        seconds_left=walltime.seconds_left(),
        sees_spool=spool is not None and spool.permits(run),
        held=survey(study),
        gpus=gpus,
        grant=_grant(),
        trouble=_trouble(needs, gpus),
    )


def _grant() -> str:
    """A batch system may number the GPUs of each job from 0, and Slurm those of each task too."""
    tres = os.environ.get("SLURM_TRES_PER_TASK", "")
    own = "gpu" in tres or os.environ.keys() & {"SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND"}
    names = (*_JOB_VARIABLES, *(["SLURM_PROCID"] if own else []))
    return " ".join(os.environ.get(name, "") for name in names)


def _trouble(needs: Simulator, gpus: Gpus) -> str | None:
    if len(gpus.devices) < needs.gpus:
        return (
            f"simulator.gpus is {needs.gpus}, but a worker on {socket.gethostname()} sees "
            f"{len(gpus.devices)}; ask for nodes that have GPUs, or list them in the workers' "
            "CUDA_VISIBLE_DEVICES"
        )
    try:
        needs.scratch_here()
    except RunError as error:
        return str(error)
    return None


def survey(study: str | None) -> Survey:
    spool = Spool.on_this_host(study or "")
    return spool.survey() if study and spool.is_private() else Survey()


def tend(study: str, action: Callable[[Spool, Any], None], item: Any) -> None:
    """Do one of a spool's methods to this host's own."""
    action(Spool.on_this_host(study), item)


def execute(given: bytes) -> None:
    """Make one call, as a Dask task."""
    worker = get_worker()
    key = worker.get_current_task()

    def is_released() -> bool:
        """Dask does not stop a cancelled task, nor one whose client has gone; it only marks it."""
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled"

    call = _threads.submit(_attend, pickle.loads(given), worker, is_released)
    while not wait([call], _LOOK).done:
        if worker.status in _CLOSING:
            return
    call.result()


def execute_directly(worker: Worker, given: bytes) -> None:
    """Make one call with no task, whose end or failure would have told the coordinator."""
    name = (assigned := pickle.loads(given)).name
    try:
        if not _attend(assigned, worker, lambda: False):
            _publish(worker, name, vars(_CANCELLED))
    except Exception as error:
        _publish(worker, name, f"{worker.address} could not run the simulator: {error!r}")


def _attend(assigned: Assignment, worker: Worker, is_released: Callable[[], bool]) -> bool:
    """Return whether the call was taken on, for which this worker needs its simulator."""
    name = assigned.name
    _stay_if_exiting()
    with _changed:
        if assigned.simulator is not None and name.run not in _runs:
            _runs[name.run] = _Run(assigned.study, pickle.loads(assigned.simulator))
        if (run := _runs.get(name.run)) is None:
            return False
        run.calls[name] = threading.Event()
        if (runner := run.runners.get(key := str(assigned.variables))) is None:
            runner = run.runners[key] = Runner(run.simulator, assigned.variables)

    def is_cut_off() -> bool:
        return worker.status in _CLOSING or run.retired or is_released()

    execution, spool = _call(assigned, run, runner, worker, is_cut_off)
    if execution.cancelled:
        _stay_if_exiting()
    _publish(worker, name, vars(execution), shared=spool is not None and spool == assigned.spool)
    return True


def _publish(worker: Worker, name: CallName, report: object, *, shared: bool = False) -> None:
    """As a task's result, it would stay on this worker, to be lost with it, until fetched."""
    if worker.status not in _CLOSING:
        worker.log_event(name.run, [str(name), json.dumps(report), shared])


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
                for cancelled in found.calls.values():  # all at once, and not runner by runner
                    cancelled.set()
    if found and run not in _runs:
        for runner in found.runners.values():
            runner.close()
    if study:
        Spool.on_this_host(study).close(run)


def retire_all(*, end_calls: bool) -> None:
    """For a process that is about to exit."""
    _exiting.set()
    for run in list(_runs):
        retire(run, end_calls=end_calls)


def wait_for_calls() -> None:
    with _changed:
        _changed.wait_for(lambda: not any(run.calls for run in _runs.values()))


def _stay_if_exiting() -> None:
    """If this slot came free, the point would be sent to it again, and be lost a second time."""
    while _exiting.is_set():
        time.sleep(1)


def _call(
    assigned: Assignment, run: _Run, runner: Runner, worker: Worker, is_cut_off: Callable[[], bool]
) -> tuple[Execution, Spool | None]:
    """How the call went, and which spool has that."""
    try:
        with contextlib.ExitStack() as stack:
            spool = _announce(assigned, worker, stack)
            name, superseded = assigned.name, (assigned.study, assigned.name.run) in _superseded
            if superseded or (assigned.spool and not assigned.spool.permits(name.run)):
                return _CANCELLED, None
            cancelled = _cancellation(assigned, spool, run.calls[name], is_cut_off)
            execution = runner.run(assigned.values, str(name.point), cancelled)
            if execution.cancelled or _was_ended(execution, run, worker):
                return _CANCELLED, None
            return execution, _leave(assigned, execution)
    finally:
        with _changed:
            del run.calls[assigned.name]
            _changed.notify_all()
        if run.retired:
            retire(assigned.name.run, end_calls=False)


def _spools(assigned: Assignment) -> Iterator[Spool]:
    """The study's own, and failing that this host's."""
    if assigned.spool:
        yield assigned.spool
    if assigned.study:
        own = Spool.on_this_host(assigned.study)
        with contextlib.suppress(OSError):
            own.make_private()
            yield own


def _announce(assigned: Assignment, worker: Worker, stack: contextlib.ExitStack) -> Spool | None:
    details = {"job": os.environ.get(walltime.JOB, ""), "worker": worker.address}
    owner = Owner.this_process(assigned.lease_seconds, slot=assigned.slot, **details)
    for spool in _spools(assigned):
        with contextlib.suppress(OSError):
            stack.callback(spool.light(assigned.name, owner).close)
            return spool
    return None


def _leave(assigned: Assignment, execution: Execution) -> Spool | None:
    result = {"inputs": assigned.values, "host": socket.gethostname(), "execution": vars(execution)}
    for spool in _spools(assigned):
        with contextlib.suppress(OSError):
            spool.put(assigned.name, result, sync=execution.seconds > _WORTH_A_SYNC)
            return spool
    return None


def _cancellation(
    assigned: Assignment, spool: Spool | None, told: threading.Event, is_cut_off: Callable[[], bool]
) -> Callable[[], bool]:
    """A thousand workers may be asking one file server, so one that can be told seldom looks."""
    last_look = time.monotonic()

    def cancelled() -> bool:
        nonlocal last_look
        if (cut_off := is_cut_off()) and not assigned.study:  # Nobody could come for the result.
            told.set()
        pause = assigned.lease_seconds / (30 if cut_off else 1)
        if spool and time.monotonic() > last_look + pause:
            last_look = time.monotonic()
            if spool.is_cancelled(assigned.name):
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
