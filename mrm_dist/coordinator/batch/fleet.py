"""Keeping the wanted number of worker jobs in the queue, and never more.

A job counts from its submission until it is known to have gone: by its own last word in the run's
folder, or by its absence from a listing that is known to show this run's jobs. A thread of its own
does the work, because a batch system's commands may take minutes to answer.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mrm_dist.batch_systems.commands import REFUSALS, BatchError, pauses
from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.batch_systems.systems import Job, number_of
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.scripts import LONGEST_ARRAY
from mrm_dist.errors import MrmError, listed
from mrm_dist.store.beacon import lease_seconds

log = logging.getLogger("mrm_dist")

MOST_FAILURES = 5  # rounds in a row in which jobs end before they have worked
_TURN = 0.2  # seconds, as are the next
_LOOK = 1.0  # between looks for jobs' last words, while any job is not connected
_SETTLING = 2.0  # that a new job may take to be listed
_FAILURE_PAUSE = 30.0


@dataclass(frozen=True)
class Demand:
    """How many jobs are wanted, and what is known of them. Jobs are named by their numbers."""

    wanted: int = 0
    serving: Collection[str] = ()  # Their workers are connected,
    retired: Collection[str] = ()  # or are no longer needed,
    straying: Collection[str] = ()  # or have a call and no connection (maybe another run's),
    unfit: Mapping[str, str] = field(default_factory=dict)  # or can take no call, for this reason.


@dataclass
class _Entry:
    id: str
    submitted: float
    served: bool = False
    dismissed: bool = False
    misses: int = 0  # listings that lacked it, before any had shown a job of this run


class Fleet:
    """`script_for` writes the script for an array of so many jobs."""

    def __init__(
        self,
        queue: Queue,
        script_for: Callable[[int], Path],
        folder: RunFolder,
        most_failures: int = MOST_FAILURES,
    ) -> None:
        self.demand = Demand()
        self.error: MrmError | None = None  # Once set, the run cannot go on.
        self.queued = 0  # jobs whose workers are awaited
        self.reason: str | None = None  # why, in the batch system's words
        self.alive: Collection[str] = ()  # the numbers of the user's running jobs
        self.queue = queue
        self._script_for = script_for
        self.folder = folder
        self._most_failures = most_failures
        self._jobs: dict[str, _Entry] = {}  # by number
        self._gone: set[str] = set()
        self._longest_array = LONGEST_ARRAY
        self._ever_accepted = False
        self._refusals = self._failures = 0
        self._last_failure: tuple[str, str] = "", ""  # the job, and the reason
        self._pauses = pauses()
        self._next_listing = self._next_look = self._next_submission = -math.inf
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="mrm-fleet", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def ids(self) -> list[str]:
        return [entry.id for entry in list(self._jobs.values())]

    def _keep(self) -> None:
        try:
            while not self._over.wait(_TURN):
                self.turn()
        except MrmError as error:
            self.error = error
        except Exception as error:  # The run would otherwise wait for its jobs for ever.
            self.error = MrmError(f"cannot keep the worker jobs: {error!r}")

    def turn(self) -> None:
        demand, now = self.demand, time.monotonic()
        for number in self._jobs.keys() & demand.serving:
            self._failures *= self._jobs[number].served
            self._jobs[number].served = True
        failed = {n: why for n, why in demand.unfit.items() if self._is_active(n)}
        self._dismiss([*demand.retired, *failed])
        absent = self._jobs.keys() - demand.serving
        if absent and now >= self._next_look:
            self._next_look = now + _LOOK
            failed |= self._forget(self.folder.take_endings())
        # The first listing comes before any submission, and tells our jobs from the user's others.
        if now >= self._next_listing and (absent or demand.straying or not self.queue.shows_ours):
            failed |= self._review(demand)
        if failed:
            self._note_failure(*failed.popitem())
        self._adjust(demand)

    def _is_active(self, number: str) -> bool:
        return number in self._jobs and not self._jobs[number].dismissed

    def _adjust(self, demand: Demand) -> None:
        """A job that has lost its connection stays, for its workers come back if they can."""
        busy = {*demand.serving, *demand.straying} - self._gone
        awaited = [n for n in self._jobs if self._is_active(n) and n not in busy]
        self._dismiss(awaited[::-1][: max(len(awaited) + len(busy) - demand.wanted, 0)])
        missing = demand.wanted - len(self._jobs.keys() | busy)
        if self._failures >= self._most_failures and not demand.serving:
            if not awaited:
                raise self._giving_up()
        elif missing > 0 and time.monotonic() >= self._next_submission:
            self._submit(min(missing, self._longest_array))
        self.queued = sum(self._is_active(number) for number in self._jobs.keys() - busy)
        if not self.queued and missing <= 0:
            self.reason = None

    def _dismiss(self, numbers: Collection[str]) -> None:
        entries = [self._jobs[number] for number in numbers if self._is_active(number)]
        for entry in entries:
            entry.dismissed = True
        self.queue.cancel([entry.id for entry in entries])

    def _forget(self, reasons: Mapping[str, str]) -> dict[str, str]:
        """These jobs have gone. Return those that never worked, and were not dismissed."""
        entries = {number: self._jobs.pop(number) for number in reasons if number in self._jobs}
        self._gone.update(reasons)
        return {n: reasons[n] for n, e in entries.items() if not (e.served or e.dismissed)}

    def _submit(self, count: int) -> None:
        try:
            jobs = self.queue.submit(self._script_for(count), count)
        except BatchError as error:
            self._bear_refusal(error, count)
            return
        if not self._ever_accepted:
            self._next_listing = time.monotonic() + _SETTLING
        self._ever_accepted, self._pauses, self.reason = True, pauses(), None
        for job in jobs:
            if number_of(job) in self._jobs:  # on another cluster; a worker could not say which
                self.queue.cancel([job])
            else:
                self._jobs[number_of(job)] = _Entry(job, time.monotonic())

    def _bear_refusal(self, error: BatchError, count: int) -> None:
        if count > 1 and not error.is_busy:  # The site may allow fewer jobs, or no array.
            self._longest_array = max(count // 4, 1)
            return
        self._refusals += not error.is_passing
        if self._refusals >= REFUSALS and not self._ever_accepted:
            raise error
        if str(error) != self.reason and (self._ever_accepted or error.is_passing):
            log.warning("%s. Going on with the jobs there are, and trying again.", error)
        self.reason, self._next_submission = str(error), time.monotonic() + next(self._pauses)

    def _review(self, demand: Demand) -> dict[str, str]:
        """Compare the queue with what is expected. Return the jobs that have failed."""
        started = time.monotonic()
        try:
            everything = self.queue.listing()
        except BatchError as error:
            log.warning("%s. Until the queue can be listed, a lost job may not be replaced.", error)
            return {}
        finally:
            self._next_listing = time.monotonic() + lease_seconds()
        self.alive = {job.number for job in everything if job.state == "running"}
        mine = {job.number: job for job in self.queue.mine(everything)}
        present = {number: job for number, job in mine.items() if job.state != "over"}
        self.queue.know([job.id for job in present.values()])
        for number in present.keys() - self._jobs.keys():  # of a submission that seemed to fail
            self._jobs[number] = _Entry(present[number].id, started, dismissed=number in self._gone)
        self.queue.cancel([job.id for n, job in present.items() if self._jobs[n].dismissed])
        self.reason = _usual_reason(present.values()) or self.reason
        stuck = [n for n, job in present.items() if job.state == "stuck" and self._is_active(n)]
        failed = {n: mine[n].reason or "" for n in stuck if not self._jobs[n].served}
        self._dismiss(stuck)
        missing = [
            number
            for number, entry in self._jobs.items()
            if number not in present
            and number not in demand.serving
            and (entry.served or started - entry.submitted >= _SETTLING)
        ]
        if not self.queue.shows_ours:
            missing = self._keep_unaccounted(missing, alone=not demand.serving)
        return failed | self._forget(dict.fromkeys(missing, "") | self.folder.take_endings())

    def _keep_unaccounted(self, missing: Collection[str], *, alone: bool) -> list[str]:
        """The listing may be blind to our jobs, so only one that has run can be called gone."""
        unaccounted = [entry for n in missing if not (entry := self._jobs[n]).served]
        for entry in unaccounted:
            entry.misses += 1
        if alone and unaccounted and all(entry.misses > 1 for entry in self._jobs.values()):
            raise BatchError.quoting(
                f"job {listed([entry.id for entry in unaccounted])} was accepted, but no listing "
                "of the queue shows it, and it never began its work. Either the nodes cannot "
                "write in the study's folder, or the site sends jobs to another cluster, which "
                "cluster.directives should then name. No more are submitted",
                self.folder.end_of_log(number_of(unaccounted[0].id)),
                str(self.folder.path),
            )
        gone = [number for number in missing if self._jobs[number].served]
        self._dismiss(gone)
        return gone

    def _note_failure(self, number: str, reason: str) -> None:
        if reason and reason != self._last_failure[1] and not self._failures:
            log.warning("Job %s could not work: %s.", number, reason.rstrip("."))
        self._failures, self._last_failure = self._failures + 1, (number, reason)
        if self._failures >= self._most_failures:
            self._next_submission = time.monotonic() + _FAILURE_PAUSE * self._failures

    def _giving_up(self) -> BatchError:
        number, reason = self._last_failure
        message = f"job {number} ended before it could work"
        if self._failures > 1:
            step = "can work" if reason else "connect"
            message = f"worker jobs keep ending before they {step}; the last was {number}"
        output = self.folder.end_of_log(number)
        why = f": {reason}" if reason and reason not in output else ""
        return BatchError.quoting(message + why, output, str(self.folder.path))


def _usual_reason(jobs: Collection[Job]) -> str | None:
    reasons = [job.reason for job in jobs if job.reason]
    return max(set(reasons), key=reasons.count, default=None)
