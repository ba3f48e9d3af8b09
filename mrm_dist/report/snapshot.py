"""One reading of a stored study. It is brief, because the coordinator cannot write meanwhile."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrm_dist.coordinator.batch.ticket import submission_failure, waiting_job
from mrm_dist.errors import InputError
from mrm_dist.report import pace
from mrm_dist.report.figures import monte_carlo_calls, reliability_index
from mrm_dist.store.lease import is_alive
from mrm_dist.store.paths import database_of, is_study_file, study_file_of
from mrm_dist.store.reader import Reader, read
from mrm_dist.store.records import Header, Record, Run, Step, Summary

_FIGURES = "calls lower upper guaranteed estimate std_error interval held inferred errors"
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
    job: str | None = None  # in a batch system's queue, and to be the next coordinator
    submission_failure: str | None = None

    @property
    def summary(self) -> Summary:
        return self.header.summary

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
        return len({run.fingerprint for run in self.runs if run.fingerprint}) > 1

    def as_data(self) -> dict[str, Any]:
        summary = self.summary
        reason = summary.contradiction or self.submission_failure
        return {
            "state": self.state,
            **{name: getattr(summary, name) for name in _FIGURES.split()},
            "running": 0 if self.died else summary.running,
            "reliability_index": reliability_index(summary.estimate),
            "monte_carlo_calls": monte_carlo_calls(summary),
            "workers": self.activity.get("workers", 0),
            "queued_workers": self.activity.get("queued_workers", 0),
            "no_workers_since": self.activity.get("no_workers_since"),
            "seconds_left": pace.soonest(self.progress) if self.alive else None,
            "job": self.job,
            "reason": None if self.job else reason or (self.run and self.run.reason),
            "latest_errors": [{k: getattr(r, k) for k in _ERROR_FIELDS} for r in self.errors],
        }


def read_status(study: Path) -> Status:
    with briefly(study) as reader:
        status = take_status(study, reader)
    return with_queue(status)


def with_queue(status: Status) -> Status:
    """Asking the batch system is slow, so it is done once the database has been let go."""
    database, run = database_of(status.study), status.run
    if status.alive:
        return status
    if job := waiting_job(database):
        return replace(status, job=job)
    since = (run.ended or run.heartbeat) if run else 0
    return replace(status, submission_failure=submission_failure(database, since))


@contextmanager
def briefly(study: Path) -> Iterator[Reader]:
    """A reader that Ctrl-Z cannot suspend while it holds the database's lock."""
    database, file = database_of(study), study_file_of(study)
    if is_study_file(study) and not file.exists() and not database.exists():
        raise InputError(f"there is no {file}; check the path, or write one with `mrm init`")
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTSTP})
    try:
        with read(database) as reader:
            yield reader
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def take_status(study: Path, reader: Reader) -> Status:
    header, runs, now = reader.header(), reader.runs(), time.time()
    errors = reader.points("error", last=3) if header.summary.errors else []
    alive = bool(runs) and is_alive(runs[-1])
    progress = _progress(reader, header.summary, runs[-1], now if alive else None) if runs else []
    return Status(study, header, runs, errors, progress, alive, now)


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
