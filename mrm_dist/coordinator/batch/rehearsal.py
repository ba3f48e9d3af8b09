"""One small job that meets, in minutes, all that a run would meet on a new site."""

import secrets
import socket
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from distributed.comm.addressing import get_address_host_port

from mrm_dist.coordinator.batch.pool import BatchPool, batch_pool
from mrm_dist.coordinator.batch.scripts import check_site
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.slots import KnownWorker
from mrm_dist.coordinator.pool.workers import Values
from mrm_dist.errors import InputError, MrmError, SimulatorError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Simulator
from mrm_dist.store.beacon import content_of, refresh

_STARTING = 600.0  # seconds of walltime besides the call's
_PATIENCE = 5.0  # seconds for a connection to open, or for a file to show


def rehearse(plan: Plan, values: Values, say: Callable[[str], None]) -> None:
    """Say each finding as it is made, and raise at the first that would stop a run."""
    if not plan.submits_jobs:
        raise InputError(
            '--cluster tests a batch system, so it needs a cluster.kind such as "slurm", '
            "and no --scheduler"
        )
    assert isinstance(plan.simulator, Simulator)
    assert plan.jobs is not None
    check_site(plan.cluster, plan.simulator)
    say(f"This host: it may open enough files for {plan.cluster.batch_workers} workers.")
    walltime = min(plan.cluster.walltime, (plan.timeout or plan.cluster.walltime) + _STARTING)
    small = replace(plan.cluster, workers=1, walltime=walltime)
    with batch_pool(small, plan.simulator, CallTracker(), plan.jobs, most_failures=1) as pool:
        _await_worker(pool, say)
        (worker,) = pool.workers
        say(f"Network: {worker.about.host} can connect to the coordinator at {pool.address}.")
        say(_way_back(worker))
        say(_folder(pool, worker, plan.jobs.parent))
        say(_call(pool, values))
        say(_listing(pool, worker))


def _await_worker(pool: BatchPool, say: Callable[[str], None]) -> None:
    began, said = time.monotonic(), ""
    while (slot := pool.reserve()) is None:
        pool.collect(0.2)
        if (jobs := pool.fleet.ids()) and not pool.workers:
            reason = f" ({pool.fleet.reason})" if pool.fleet.reason else ""
            if said != (said := f"Queue: job {jobs[0]} was accepted. Waiting for it{reason}."):
                say(said)
    pool.release(slot)
    say(f"Queue: the job's worker was ready after {show_duration(time.monotonic() - began)}.")


def _way_back(worker: KnownWorker) -> str:
    try:
        socket.create_connection(get_address_host_port(worker.address), _PATIENCE).close()
    except OSError:
        return (
            f"Network: this host cannot connect to the worker at {worker.address}. "
            "That does no harm, since a run uses only connections that its workers open."
        )
    return f"Network: this host can connect to the worker at {worker.address}."


def _folder(pool: BatchPool, worker: KnownWorker, folder: Path) -> str:
    mark, host = folder / f".mrm-check-{secrets.token_hex(6)}", worker.about.host
    try:
        pool.run_on(worker, Path.write_bytes, mark, b"mark")
        deadline = time.monotonic() + _PATIENCE
        while content_of(mark) != b"mark":
            if time.monotonic() > deadline:
                raise OSError(0, "this host does not see what was written")
            time.sleep(0.2)
            refresh(folder)
    except OSError as error:
        return (
            f"Folder: {host} can read {folder}, but cannot write there ({error.strerror}). A run "
            "works, but a result that comes while no coordinator is alive stays on its node."
        )
    finally:
        mark.unlink(missing_ok=True)
    return f"Folder: {host} can read and write {folder}."


def _call(pool: BatchPool, values: Values) -> str:
    execution = None
    if slot := pool.reserve():
        pool.start(slot, 0, values)
        while not (reports := pool.collect(0.2)):
            pass
        execution = reports[0].execution
    if execution is None:
        raise MrmError(
            "the job's worker was lost during the call. It may need more cluster.memory or "
            f"cluster.walltime; its log is in {pool.fleet.folder.path}"
        )
    if execution.error:
        message = f"the call at the medians ended in an error: {execution.error}"
        raise SimulatorError.quoting(message, execution.output, execution.folder)
    found = ", ".join(f"{name} = {value:.6g}" for name, value in execution.values.items())
    return f"Call: at the medians it gave {found}, in {show_duration(execution.seconds)}."


def _listing(pool: BatchPool, worker: KnownWorker) -> str:
    queue = pool.fleet.queue
    if worker.job not in [job.number for job in queue.mine(queue.listing())]:
        raise MrmError(
            f"job {worker.job} is running, but the listing of the queue does not show it, so a run "
            "could not tell a lost job from one that waits. If the site sends jobs to another "
            "cluster, name that in cluster.directives"
        )
    return "Queue: its listing shows the job, which is now cancelled."
