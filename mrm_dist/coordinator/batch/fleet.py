"""Keeping the wanted number of worker jobs in the queue.

A thread of its own does it, because a batch system's commands may take minutes to answer.
"""

import logging
import math
import threading
import time
from collections.abc import Collection
from pathlib import Path

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.systems import BatchError, System
from mrm_dist.errors import MrmError

log = logging.getLogger("mrm_dist")

_TURN = 0.2  # seconds
_LISTING_PAUSES = 2.0, 30.0  # seconds: at first, and once jobs have waited long
_REFUSAL_PAUSE = 30.0
_MOST_STILLBIRTHS = 5  # listings in a row that show jobs gone before their workers came


class Fleet:
    def __init__(self, system: System, script: Path, folder: RunFolder) -> None:
        self.error: MrmError | None = None  # Once set, the run cannot go on.
        self.queued = 0  # jobs whose workers have not come yet
        self._system = system
        self._script = script
        self._folder = folder
        self._orders: tuple[int, Collection[str]] = 0, ()
        self._waiting: dict[str, float] = {}  # when each was submitted
        self._serving: set[str] = set()
        self._ever_accepted = False
        self._stillbirths = 0
        self._next_listing = self._next_submission = -math.inf
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="mrm-fleet", daemon=True)
        self._thread.start()

    def steer(self, wanted: int, serving: Collection[str]) -> None:
        """A job that was serving and is no longer named gets cancelled."""
        self._orders = wanted, serving

    def close(self) -> None:
        self._over.set()
        self._thread.join()
        self._system.cancel([*self._waiting, *self._serving])

    def _keep(self) -> None:
        try:
            while not self._over.wait(_TURN):
                self._turn()
        except MrmError as error:
            self.error = error

    def _turn(self) -> None:
        wanted, serving = self._orders
        for job in serving:
            if self._waiting.pop(job, None) is not None:
                self._stillbirths = 0
        done, self._serving = self._serving - set(serving), set(serving)
        while self._waiting and len(self._waiting) + len(serving) > wanted:
            done.add(self._waiting.popitem()[0])
        self._system.cancel(done)
        if self._waiting and time.monotonic() >= self._next_listing:
            self._forget_the_dead()
        until = time.monotonic() + 5 * _TURN
        while len(self._waiting) + len(serving) < wanted and not self._over.is_set():
            if not self._next_submission <= time.monotonic() < until:
                break
            self._submit()
        self.queued = len(self._waiting)

    def _submit(self) -> None:
        try:
            self._waiting[self._system.submit(self._script)] = time.monotonic()
        except BatchError as error:
            if not self._ever_accepted:
                raise
            # A limit on queued jobs, or a controller that is restarting.
            log.warning("%s. Going on with the jobs there are, and trying again.", error)
            self._next_submission = time.monotonic() + _REFUSAL_PAUSE
        else:
            self._ever_accepted = True

    def _forget_the_dead(self) -> None:
        listed = self._system.jobs(self._folder.path.name)
        now, (shortest, longest) = time.monotonic(), _LISTING_PAUSES
        age = now - max(self._waiting.values())
        self._next_listing = now + min(max(age / 4, shortest), longest)
        if listed is None:
            return
        dead = [
            job
            for job, submitted in self._waiting.items()
            if listed.get(job, "over") == "over" and now - submitted > shortest
        ]
        if not dead:
            return
        self._system.cancel([job for job in dead if job in listed])
        for job in dead:
            del self._waiting[job]
        self._stillbirths += 1
        if self._stillbirths >= _MOST_STILLBIRTHS:
            if not self._serving:
                message = f"worker jobs keep ending before they connect; the last was {dead[-1]}"
                output = self._folder.end_of_log(dead[-1])
                raise BatchError.quoting(message, output, str(self._folder.path))
            self._next_submission = now + _REFUSAL_PAUSE * self._stillbirths
