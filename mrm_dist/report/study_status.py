"""The status of a stored study: its figures, its runs, and whether anything is at work on it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

from mrm_dist.answer import answer_of
from mrm_dist.answer.statement import Answer
from mrm_dist.batch_systems.ticket import submission_failure, waiting_job
from mrm_dist.errors import InputError
from mrm_dist.report import figures, pace
from mrm_dist.store.lease import silence_of
from mrm_dist.store.paths import database_of, is_study_file, spool_of, study_file_of
from mrm_dist.store.reader import Reader, read
from mrm_dist.store.records import HEADING, Header, Record, Run, Step, Summary
from mrm_dist.store.spool import Spool
from mrm_dist.studyfile.syntax import read_toml

_ERROR_FIELDS = ("id", "error", "exit_status", "output", "folder", "host")


@dataclass(frozen=True)
class Status:
    study: Path  # as the user named it
    header: Header
    runs: list[Run]
    errors: list[Record]  # the latest
    progress: list[pace.Progress]  # towards the last run's stop rules
    alive: bool  # whether a coordinator is at work
    time: float
    silence: float = 0.0  # seconds since a live coordinator was heard
    job: str | None = None  # in a batch system's queue, and to be the next coordinator
    job_reason: str | None = None  # why it waits, in that system's words
    submission_failure: str | None = None
    strays: int = 0  # calls that have outlived their coordinator, and may still be running
    spooled: int = 0  # results that they have left for the next

    @property
    def summary(self) -> Summary:
        return self.header.summary

    @cached_property
    def answer(self) -> Answer:
        return answer_of(self.summary)

    @cached_property
    def heading(self) -> dict[str, str | None]:
        """The study file comes first, so that a title can be added to a finished study."""
        if (table := written(self.study, "study")) is None:
            table = vars(self.header.settings)
        return {key: text if isinstance(text := table.get(key), str) else None for key in HEADING}

    @property
    def run(self) -> Run | None:
        return self.runs[-1] if self.runs else None

    @property
    def died(self) -> bool:
        """Whether the coordinator has gone without recording an ending."""
        return self.run is not None and self.run.ended is None and not self.alive

    @property
    def state(self) -> str:
        if self.summary.contradiction:
            return "contradicted"
        if self.job:
            return "running"
        if self.run is None or self.submission_failure:
            return "stopped"
        return "running" if self.alive else self.run.ending or "interrupted"

    @property
    def activity(self) -> dict[str, Any]:
        return self.run.activity if self.run and self.alive else {}

    @property
    def simulator_changed(self) -> bool:
        if len(prints := {run.fingerprint for run in self.runs}) < 2:
            return False
        from mrm_dist.simulator import differ  # It would slow down every `status`.

        return any(differ(*pair) for pair in combinations(prints, 2))

    def as_data(self) -> dict[str, Any]:
        summary = self.summary
        reason = summary.contradiction or self.submission_failure
        return {
            **self.heading,
            "state": self.state,
            **figures.as_data(summary),
            "running": self.strays if self.died else summary.running,
            "workers": self.activity.get("workers", 0),
            "queued_workers": self.activity.get("queued_workers", 0),
            "no_workers_since": self.activity.get("no_workers_since"),
            "seconds_left": pace.soonest(self.progress) if self.alive else None,
            "job": self.job,
            "queue_reason": self.job_reason or self.activity.get("queue_reason"),
            "reason": None if self.job else reason or (self.run and self.run.reason),
            "latest_errors": [{k: getattr(r, k) for k in _ERROR_FIELDS} for r in self.errors],
        }


def read_status(study: Path) -> Status:
    with reader_of(study) as reader:
        return take_status(study, reader)


@contextmanager
def reader_of(study: Path) -> Iterator[Reader]:
    database, file = database_of(study), study_file_of(study)
    if is_study_file(study) and not file.exists() and not database.exists():
        raise InputError(f"there is no {file}; check the path, or write one with `mrm init`")
    with read(database) as reader:
        yield reader


def take_status(study: Path, reader: Reader) -> Status:
    header, runs, now = reader.header(), reader.runs(), time.time()
    errors = reader.points("error", last=3) if header.summary.errors else []
    database = database_of(study)
    silence = silence_of(database, runs[-1], reader.stored_format) if runs else math.inf
    alive = bool(runs) and silence <= runs[-1].lease_seconds
    progress = _progress(reader, header.summary, runs[-1], now if alive else None) if runs else []
    status = Status(study, header, runs, errors, progress, alive, now)
    return replace(status, silence=silence) if alive else _between_runs(status, database)


def _between_runs(status: Status, database: Path) -> Status:
    """What goes on while there is no coordinator."""
    calls, run = Spool(spool_of(database)).survey().calls.values(), status.run
    spooled = sum(seen.result is not None for seen in calls)
    strays = sum(seen.result is None and not seen.dead for seen in calls)
    status = replace(status, strays=strays, spooled=spooled)
    if job := waiting_job(database):
        return replace(status, job=job.id, job_reason=job.reason)
    since = (run.ended or run.heartbeat) if run else 0
    return replace(status, submission_failure=submission_failure(database, since))


def _progress(reader: Reader, summary: Summary, run: Run, now: float | None) -> list[pace.Progress]:
    """`now` is None for a run that is over, and so needs no forecast."""
    earlier, seconds = Step(), None
    if now is not None:
        rounds = min(30 + 4 * run.activity.get("workers", 0), 2000)
        seconds = pace.seconds_per_call(reader.points("done", "error", last=rounds), run.started)
        if run.rules.keys() & pace.MEASURES:
            earlier = next(iter(reader.history(after=summary.calls // 2)), earlier)
    elapsed = (now or run.ended or run.heartbeat) - run.started
    return pace.towards_rules(run.rules, summary, earlier, elapsed, seconds)


def written(study: Path, table: str) -> dict[str, Any] | None:
    """A table of the study file as it is now, unchecked; None if there is none to read."""
    try:
        found = read_toml(study_file_of(study)).get(table, {})
    except InputError:
        return None
    return found if isinstance(found, dict) else None
