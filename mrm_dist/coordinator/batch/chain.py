"""The coordinator as a chain of batch jobs, which goes on until the study is done.

Each job queues its successor before anything else, to start when it ends. So the chain also
survives a job that is killed, and a job that has nothing to hand over cancels that successor.
"""

import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mrm_dist.batch_systems.commands import BatchError, pauses, persistently
from mrm_dist.batch_systems.job_queue import new_tag
from mrm_dist.batch_systems.systems import SYSTEMS, number_of
from mrm_dist.batch_systems.ticket import (
    Ticket,
    read_ticket,
    waiting_job,
    withdraw_ticket,
    write_ticket,
)
from mrm_dist.coordinator.batch import scripts
from mrm_dist.coordinator.batch.network import is_this_host
from mrm_dist.coordinator.loop.launch import RunEnd
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.worker.walltime import JOB
from mrm_dist.errors import InputError, MrmError
from mrm_dist.store.paths import database_of, jobs_folder_of, spool_of
from mrm_dist.store.reader import read
from mrm_dist.store.spool import Spool

log = logging.getLogger("mrm_dist")

_MOST_BARREN = 3  # jobs in a row that finish no call
_TRIES = 7  # of a busy system, which take half a minute


def job_files(plan: Plan, study: Path, flags: Sequence[str], tag: str) -> scripts.Files:
    kind = plan.cluster.kind
    if kind not in SYSTEMS or SYSTEMS[kind].after is None:
        raise InputError(
            f'`mrm submit` needs cluster.kind "slurm" or "pbs", got "{kind}"; '
            "use `mrm run`, in tmux or under nohup to outlive a logout"
        )
    return scripts.coordinator_files(plan.cluster, tag, study.resolve(), [*flags, "--as-job", tag])


def begin(plan: Plan, study: Path, flags: Sequence[str]) -> str:
    """Submit the first job, and return its id."""
    database, tag = database_of(study), new_tag()
    if job := waiting_job(database):
        raise MrmError(f"job {job.id} is already to run this study; `mrm stop` cancels it")
    jobs = jobs_folder_of(database)
    jobs.mkdir(exist_ok=True)
    script = scripts.write(job_files(plan, study, flags, tag), jobs)
    ticket = Ticket(plan.cluster.kind, tag, str(database.resolve()))
    write_ticket(database, ticket)
    try:
        return persistently(partial(ticket.queue().submit, script), _TRIES)[0]
    except MrmError:
        withdraw_ticket(database, ticket, spare_running=False)
        raise


def serve(database: Path, tag: str, run: Callable[[Callable[[Plan], Plan]], RunEnd]) -> None:
    """Be one job of the chain. `run` coordinates, under the plan as its argument amends it."""
    ticket = read_ticket(database)
    if ticket is None or ticket.tag != tag:
        return  # The chain was stopped while this job was starting.
    handing_over, successor = False, None
    try:
        ticket = _stamped(database, ticket)
        successor = _Successor(ticket, jobs_folder_of(database) / "coordinator.sh")
        end = run(partial(_amended, elapsed=time.time() - (ticket.began or 0)))
        if end.unfinished and read_ticket(database) == ticket:
            log.warning("Handing over to job %s.", successor.secure())
            handing_over = True
    except MrmError as error:
        write_ticket(database, ticket := replace(ticket, failure=str(error)))
        raise
    finally:
        if successor:
            successor.stop_trying()
        if not handing_over:
            withdraw_ticket(database, ticket, spare_running=True)


class _Successor:
    """The next job. If the batch system will not take it yet, the study goes on meanwhile."""

    def __init__(self, ticket: Ticket, script: Path) -> None:
        self._queue, self._own = ticket.queue(), os.environ[JOB]
        self._queue.know([self._own])
        self._submit = partial(self._queue.submit, script, after=self._own)
        self._job: str | None = None
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep_trying, name="mrm-chain", daemon=True)
        self._try()
        self._thread.start()

    def stop_trying(self) -> None:
        self._over.set()
        self._thread.join()

    def secure(self) -> str:
        """Its id, once it is the only one: a system may act on a request long after failing it."""
        self.stop_trying()
        job = self._job or persistently(self._submit, _TRIES)[0]
        queued = [other for other in self._queue.jobs() or () if other.state == "queued"]
        if any(other.number == number_of(job) for other in queued):
            self._queue.cancel([other.id for other in queued if other.number != number_of(job)])
        return job

    def _keep_trying(self) -> None:
        waits = pauses()
        while self._job is None and not self._over.wait(next(waits)):
            self._try()

    def _try(self) -> None:
        try:
            self._job = self._submit()[0]
        except BatchError as error:
            log.warning("The next coordinator job is not queued yet: %s. Trying again.", error)
        except MrmError as error:  # It may be queued under an id that is not known.
            log.warning("%s", error)
            self._job = "unknown"


def _stamped(database: Path, ticket: Ticket) -> Ticket:
    with read(database) as reader:
        calls = reader.header().summary.calls
    under_way = Spool(spool_of(database)).survey().calls.values()
    fruitful = calls != ticket.calls or any(not seen.dead for seen in under_way)
    barren = 0 if fruitful else ticket.barren + 1
    if barren >= _MOST_BARREN:
        raise MrmError(
            f"{barren} coordinator jobs in a row finished no call. If the workers wait long in "
            "the queue, raise cluster.coordinator_walltime"
        )
    ticket = replace(ticket, began=ticket.began or time.time(), calls=calls, barren=barren)
    write_ticket(database, ticket)
    return ticket


def _amended(plan: Plan, elapsed: float) -> Plan:
    """A time limit covers the whole chain, and `host` may name the login node."""
    rules, cluster = plan.rules, plan.cluster
    if rules.time is not None:
        rules = replace(rules, time=max(rules.time - elapsed, 1e-3))
    if cluster.host is not None and not is_this_host(cluster.host):
        cluster = replace(cluster, host=None)
    return replace(plan, rules=rules, cluster=cluster)
