"""Keeping the wanted number of worker jobs in the queue.

A thread of its own does it, because a batch system's commands may take minutes to answer.
"""

import logging
import math
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from mrm_dist.batch_systems.commands import REFUSALS, BatchError, pauses
from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.batch_systems.systems import Job, number_of
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.errors import MrmError

log = logging.getLogger("mrm_dist")

_TURN = 0.2  # seconds
_LISTING_PAUSES = 2.0, 30.0  # seconds: at first, and once jobs have waited long
_STILLBIRTH_PAUSE = 30.0
_MOST_STILLBIRTHS = 5  # listings in a row that show jobs gone before their workers came


@dataclass(frozen=True)
class Orders:
    """Jobs are named by their numbers."""

    wanted: int = 0
    serving: Collection[str] = ()  # Their workers are connected,
    retired: Collection[str] = ()  # or are connected and no longer needed,
    straying: Collection[str] = ()  # or have a call and no connection. These may be another run's.


@dataclass
class _Entry:
    id: str
    since: float  # when it was submitted, or last served
    served: bool = False


class Fleet:
    def __init__(self, queue: Queue, script: Path, folder: RunFolder) -> None:
        self.orders = Orders()
        self.error: MrmError | None = None  # Once set, the run cannot go on.
        self.queued = 0  # jobs whose workers are awaited
        self.reason: str | None = None  # why, in the batch system's words
        self.alive: Collection[str] = ()  # the numbers of the user's running jobs
        self._queue = queue
        self._script = script
        self._folder = folder
        self._jobs: dict[str, _Entry] = {}  # by number
        self._dismissed: set[str] = set()
        self._ever_accepted = False
        self._refusals = self._stillbirths = 0
        self._pauses = pauses()
        self._last_listing = self._next_submission = -math.inf
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="mrm-fleet", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def ids(self) -> list[str]:
        return [entry.id for entry in self._jobs.values()]

    def _keep(self) -> None:
        try:
            while not self._over.wait(_TURN):
                self._turn(self.orders)
        except MrmError as error:
            self.error = error

    def _turn(self, orders: Orders) -> None:
        for number in self._jobs.keys() & orders.serving:
            entry = self._jobs[number]
            self._stillbirths *= entry.served
            entry.since, entry.served = time.monotonic(), True
        self._dismiss(self._jobs.keys() & orders.retired)
        # A job that has lost its connection stays, for its worker comes back if it can.
        busy = {*orders.serving, *orders.straying}
        if self._listing_is_due(self._jobs.keys() - orders.serving, orders):
            self._review(orders)
        awaited = [number for number in self._jobs if number not in busy]
        surplus = len(awaited) + len(busy) - orders.wanted
        self._dismiss(awaited[::-1][: max(surplus, 0)])
        until = time.monotonic() + 5 * _TURN
        for _ in range(-surplus):
            if self._over.is_set() or not self._next_submission <= time.monotonic() < until:
                break
            self._submit()
        self.queued = len(self._jobs.keys() - busy)
        if not self.queued and surplus >= 0:
            self.reason = None

    def _dismiss(self, numbers: Collection[str]) -> None:
        self._dismissed.update(numbers)
        self._queue.cancel([self._jobs.pop(number).id for number in numbers])

    def _submit(self) -> None:
        try:
            job = self._queue.submit(self._script)
        except BatchError as error:
            self._refusals += not error.is_passing
            if self._refusals >= REFUSALS and not self._ever_accepted:
                raise
            if str(error) != self.reason and (self._ever_accepted or error.is_passing):
                log.warning("%s. Going on with the jobs there are, and trying again.", error)
            self.reason, self._next_submission = str(error), time.monotonic() + next(self._pauses)
            return
        self._ever_accepted, self._pauses, self.reason = True, pauses(), None
        if number_of(job) in self._jobs:  # on another cluster; a worker could not say which it is
            self._queue.cancel([job])
        else:
            self._jobs[number_of(job)] = _Entry(job, time.monotonic())

    def _listing_is_due(self, absent: Collection[str], orders: Orders) -> bool:
        if not (absent or orders.straying):
            return False
        now, (shortest, longest) = time.monotonic(), _LISTING_PAUSES
        age = now - max((self._jobs[number].since for number in absent), default=-math.inf)
        return now - self._last_listing >= min(max(age / 4, shortest), longest)

    def _review(self, orders: Orders) -> None:
        started = time.monotonic()
        try:
            everything = self._queue.listing()
        except BatchError:
            return
        finally:
            self._last_listing = time.monotonic()
        self.alive = {job.number for job in everything if job.state == "running"}
        listed = {job.number: job for job in self._queue.mine(everything)}
        live = {number: job for number, job in listed.items() if job.state != "over"}
        # Those of a submission that seemed to fail, or of a cancellation that did.
        self._queue.cancel([job.id for number, job in live.items() if number in self._dismissed])
        self._queue.know(live)
        for number in live.keys() - self._jobs.keys() - self._dismissed:
            self._jobs[number] = _Entry(live[number].id, started)
        self.reason = _usual_reason(live.values()) or self.reason
        dead = [
            number
            for number, entry in self._jobs.items()
            if number not in live
            and number not in orders.serving
            and (entry.served or started - entry.since > _LISTING_PAUSES[0])
        ]
        stillborn = [number for number in dead if not self._jobs[number].served]
        self._dismiss([number for number in dead if number in listed])
        for number in dead:
            self._jobs.pop(number, None)
        if stillborn:
            self._mourn(stillborn[-1], listed.get(stillborn[-1]), alone=not orders.serving)

    def _mourn(self, number: str, job: Job | None, *, alone: bool) -> None:
        self._stillbirths += 1
        if self._stillbirths < _MOST_STILLBIRTHS:
            return
        if alone:
            why = f" ({job.reason})" if job and job.reason else ""
            message = f"worker jobs keep ending before they connect; the last was {number}{why}"
            raise BatchError.quoting(
                message, self._folder.end_of_log(number), str(self._folder.path)
            )
        self._next_submission = time.monotonic() + _STILLBIRTH_PAUSE * self._stillbirths


def _usual_reason(jobs: Collection[Job]) -> str | None:
    reasons = [job.reason for job in jobs if job.reason]
    return max(reasons, key=reasons.count, default=None)
