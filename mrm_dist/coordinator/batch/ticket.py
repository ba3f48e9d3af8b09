"""The file that entitles a chain of coordinator jobs to go on. Removing it ends the chain."""

import json
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from mrm_dist.coordinator.batch.systems import SYSTEMS, JobState

_FRESH = 10  # seconds for which a live view reuses the batch system's answer


@dataclass(frozen=True)
class Ticket:
    kind: str
    tag: str  # of the chain's jobs
    submitted: float
    study: str  # where it was then: a copy of the folder has no claim on these jobs

    def jobs(self) -> dict[str, JobState] | None:
        return SYSTEMS[self.kind].jobs(self.tag, patience=10)

    def first_job(self) -> str | None:
        live = [job for job, state in (self.jobs() or {}).items() if state != "over"]
        return min(live, key=int, default=None)


def jobs_folder_of(database: Path) -> Path:
    """Where a study's job scripts, logs and keys are."""
    return database.resolve().with_suffix(".jobs")


def read_ticket(database: Path) -> Ticket | None:
    try:
        ticket = Ticket(**json.loads(_file(database).read_text()))
    except (OSError, ValueError, TypeError):
        return None
    return ticket if ticket.kind in SYSTEMS and ticket.study == str(database.resolve()) else None


def issue_ticket(database: Path, kind: str, tag: str) -> Ticket:
    ticket = Ticket(kind, tag, time.time(), str(database.resolve()))
    _file(database).write_text(json.dumps(vars(ticket)))
    return ticket


def withdraw_ticket(database: Path, ticket: Ticket, *, spare_running: bool) -> list[str]:
    """End the chain, and return the jobs that were cancelled."""
    if read_ticket(database) == ticket:
        _file(database).unlink(missing_ok=True)
    jobs = ticket.jobs() or {}
    doomed = ("queued",) if spare_running else ("queued", "running")
    SYSTEMS[ticket.kind].cancel(ids := [job for job, state in jobs.items() if state in doomed])
    return ids


def waiting_job(database: Path) -> str | None:
    """The id of the job that is to coordinate the study, to ask for when no coordinator is alive.

    None if `mrm submit` has none in the queue, or this host cannot ask the batch system.
    """
    ticket = read_ticket(database)
    return ticket and _first_job(ticket, time.monotonic() // _FRESH)


@lru_cache(maxsize=1)
def _first_job(ticket: Ticket, period: float) -> str | None:
    return ticket.first_job()


def _file(database: Path) -> Path:
    return jobs_folder_of(database) / "ticket.json"
