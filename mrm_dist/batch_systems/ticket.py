"""The file that entitles a chain of coordinator jobs to go on. Removing it ends the chain."""

import json
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.batch_systems.systems import SYSTEMS, Job
from mrm_dist.store.paths import jobs_folder_of

_FRESH = 10  # seconds for which a live view reuses the batch system's answer


@dataclass(frozen=True)
class Ticket:
    kind: str
    tag: str  # of the chain's jobs
    study: str  # where it was then: a copy of the folder has no claim on these jobs
    began: float | None = None  # when the first job started
    calls: int | None = None  # when the latest one did
    barren: int = 0  # jobs in a row that finished no call
    failure: str | None = None  # that ended the chain

    def queue(self) -> Queue:
        return Queue(self.kind, self.tag, jobs_folder_of(Path(self.study)))


def read_ticket(database: Path) -> Ticket | None:
    try:
        ticket = Ticket(**json.loads(_file(database).read_text()))
    except (OSError, ValueError, TypeError):
        return None
    return ticket if ticket.kind in SYSTEMS and ticket.study == str(database.resolve()) else None


def write_ticket(database: Path, ticket: Ticket) -> None:
    draft = _file(database).with_suffix(".new")
    draft.write_text(json.dumps(vars(ticket)))
    draft.replace(_file(database))


def withdraw_ticket(database: Path, ticket: Ticket, *, spare_running: bool) -> list[str]:
    """End the chain, and return the jobs that were cancelled. A failure stays on record."""
    if read_ticket(database) == ticket and ticket.failure is None:
        _file(database).unlink(missing_ok=True)
    doomed = ("queued",) if spare_running else ("queued", "running")
    queue = ticket.queue()
    jobs = [job.id for job in queue.jobs(tries=3) or () if job.state in doomed]
    queue.cancel(jobs)
    return jobs


def waiting_job(database: Path) -> Job | None:
    """The job that is to coordinate the study, to ask for when no coordinator is alive.

    None if `mrm submit` has none in the queue, or this host cannot ask the batch system.
    """
    ticket = read_ticket(database)
    if ticket is None or ticket.failure:
        return None
    return _first_job(ticket, time.monotonic() // _FRESH)


def submission_failure(database: Path, since: float) -> str | None:
    """Why the last `mrm submit` came to nothing, if it did so after this time."""
    ticket = read_ticket(database)
    if ticket is None or _file(database).stat().st_mtime < since:
        return None
    if ticket.failure or ticket.queue().jobs(patience=10) is None:
        return ticket.failure  # A host that cannot ask the batch system knows no more.
    return f"its job has left the queue; see the log in {_file(database).parent}"


@lru_cache(maxsize=1)
def _first_job(ticket: Ticket, period: float) -> Job | None:
    live = [job for job in ticket.queue().jobs(patience=10) or () if job.state != "over"]
    return min(live, key=lambda job: (len(job.number), job.number), default=None)


def _file(database: Path) -> Path:
    return jobs_folder_of(database) / "ticket.json"
