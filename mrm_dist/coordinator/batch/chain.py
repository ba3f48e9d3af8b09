"""The coordinator as a chain of batch jobs, which goes on until the study is done.

Each job queues its successor before anything else, to start when it ends. So the chain also
survives a job that is killed, and a job that has nothing to hand over cancels that successor.
"""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mrm_dist.coordinator.batch import scripts
from mrm_dist.coordinator.batch.network import is_this_host
from mrm_dist.coordinator.batch.systems import SYSTEMS, new_tag
from mrm_dist.coordinator.batch.ticket import (
    Ticket,
    read_ticket,
    waiting_job,
    withdraw_ticket,
    write_ticket,
)
from mrm_dist.coordinator.launch import RunEnd
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.walltime import JOB
from mrm_dist.errors import InputError, MrmError
from mrm_dist.store.lease import is_alive
from mrm_dist.store.paths import database_of, jobs_folder_of
from mrm_dist.store.reader import read

log = logging.getLogger("mrm_dist")

_MOST_BARREN = 3  # jobs in a row that finish no call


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
        raise MrmError(f"job {job} is already to run this study; `mrm stop` cancels it")
    jobs = jobs_folder_of(database)
    jobs.mkdir(exist_ok=True)
    script = scripts.write(job_files(plan, study, flags, tag), jobs)
    ticket = Ticket(plan.cluster.kind, tag, str(database.resolve()))
    write_ticket(database, ticket)
    try:
        return SYSTEMS[ticket.kind].submit(script)
    except MrmError:
        withdraw_ticket(database, ticket, spare_running=False)
        raise


def serve(database: Path, tag: str, run: Callable[[Callable[[Plan], Plan]], RunEnd]) -> None:
    """Be one job of the chain. `run` coordinates, under the plan as its argument amends it."""
    ticket = read_ticket(database)
    if ticket is None or ticket.tag != tag:
        return  # The chain was stopped while this job was starting.
    handing_over = False
    try:
        _outwait_lease(database)
        ticket = _stamped(database, ticket)
        script = jobs_folder_of(database) / "coordinator.sh"
        successor = SYSTEMS[ticket.kind].submit(script, after=os.environ[JOB])
        end = run(partial(_amended, elapsed=time.time() - (ticket.began or 0)))
        handing_over = end.unfinished and read_ticket(database) == ticket
        if handing_over:
            log.warning("Handing over to job %s.", successor)
    except MrmError as error:
        write_ticket(database, ticket := replace(ticket, failure=str(error)))
        raise
    finally:
        if not handing_over:
            withdraw_ticket(database, ticket, spare_running=True)


def _outwait_lease(database: Path) -> None:
    """A predecessor that died with its node keeps the study until its lease runs out."""
    with read(database) as reader:
        run = reader.last_run()
    while is_alive(run):  # If its owner does renew it, this job will be refused in due course.
        time.sleep(1)


def _stamped(database: Path, ticket: Ticket) -> Ticket:
    with read(database) as reader:
        calls = reader.header().summary.calls
    barren = ticket.barren + 1 if calls == ticket.calls else 0
    if barren >= _MOST_BARREN:
        raise MrmError(
            f"{barren} coordinator jobs in a row finished no call. If the workers wait long in "
            "the queue, or a call takes most of the walltime, raise cluster.coordinator_walltime"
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
