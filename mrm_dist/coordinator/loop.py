"""Start points on free workers, and merge each result as it returns."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from mrm_dist.coordinator import walltime
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.stopping import LeaveNow, StopRequests
from mrm_dist.coordinator.triage import Triage
from mrm_dist.coordinator.workers import Workers
from mrm_dist.errors import StoreError
from mrm_dist.store.records import Record, Summary
from mrm_dist.store.writer import SupersededError
from mrm_dist.study.opened import OpenStudy

log = logging.getLogger("mrm_dist")

Observer = Callable[[Summary, dict[str, Any]], None]  # of the summary and the workers' activity

_TICK = 0.2  # seconds: the longest that the loop waits, or asks for points, in one turn
_SLOWER = 1.25  # With no timeout, a call is allowed this many times the longest so far.
_MERCY = 0.5  # seconds that a needless call gets to finish, which a quick one will


class Loop:
    def __init__(
        self,
        opened: OpenStudy,
        plan: Plan,
        workers: Workers,
        requests: StopRequests,
        observe: Observer,
        deadline: float = math.inf,
    ) -> None:
        self.triage = Triage(opened.state, plan.retries, plan.on_error)
        self._opened = opened
        self._state = opened.state
        self._rules = plan.rules
        self._workers = workers
        self._requests = requests
        self._observe = observe
        self._deadline = deadline  # on the monotonic clock
        self._job = time.monotonic(), time.monotonic() + walltime.seconds_left()
        self._timeout = plan.timeout
        self._longest = max((r.seconds or 0 for r in self._state.table.records.values()), default=0)
        self._running: set[int] = set()
        self._unstored: list[tuple[str, Record]] = []  # to start once they are in the database
        self._needless_since: dict[int, float] = {}
        self._fitter = ThreadPoolExecutor(1)
        self._fit: Future[None] | None = None
        self._store_error: StoreError | None = None
        self._next_look = 0.0
        self._announced = False

    def run(self) -> None:
        """Go on until nothing runs and nothing may start, or until told to leave at once."""
        with self._fitter, contextlib.suppress(LeaveNow):
            while not self._requests.now and time.monotonic() < self._job[1]:
                self._requests.look()
                self._announce_needs()
                more_to_ask = self._may_start() and self._fill()
                self._commit_and_start()
                if not self._running and not (self._may_start() and self._wanted()):
                    break
                self._show()
                self._merge(0.0 if more_to_ask else 0.005 if self._fit else _TICK)
                self._cancel_needless()

    def _call_seconds(self) -> float:
        return self._timeout or _SLOWER * self._longest

    def _may_start(self) -> bool:
        deadline = min(self._deadline, walltime.last_start(*self._job, self._call_seconds()))
        stopping = self._requests.asked or time.monotonic() >= deadline
        return not (stopping or self.triage.verdict or self._store_error)

    def _announce_needs(self) -> None:
        calls = self._state.calls_left(self._rules) if self._may_start() else len(self._running)
        self._workers.expect(calls, self._call_seconds())

    def _wanted(self) -> bool:
        return self._state.wants_calls(self._rules)

    def _fill(self) -> bool:
        """Ask for a point for each free slot; return whether time ran out first."""
        until = time.monotonic() + _TICK
        while (worker := self._workers.reserve()) is not None:
            host = self._workers.host(worker)
            record = self._state.ask(self._rules, host) if self._fitted() else None
            if record is None:
                self._workers.release(worker)
                break
            self._unstored.append((worker, record))
            if time.monotonic() > until:
                return True
        return False

    def _fitted(self) -> bool:
        """Whether `ask` is clear of a refit. One that is due runs beside the merging of results."""
        if self._fit is not None:
            if not self._fit.done():
                return False
            fit, self._fit = self._fit, None
            fit.result()
        elif (work := self._state.pending_fit(self._rules)) is not None:
            self._commit_and_start()
            if self._running:
                self._fit = self._fitter.submit(work)
                return False
        return True

    def _commit_and_start(self) -> None:
        """A point is stored before it starts. If the disk is full, running calls still finish."""
        try:
            with self._requests.waiting():
                self._opened.commit()
        except SupersededError:
            raise
        except StoreError as error:
            if not self._running:
                raise
            if self._store_error is None:
                log.warning("%s Waiting for the running calls, and trying again.", error)
            self._store_error = error
            return
        self._store_error = None
        for worker, record in self._unstored:
            self._workers.start(worker, record.id, self._opened.arguments(record))
            self._running.add(record.id)
            self.triage.started(record.id)
        self._unstored.clear()

    def _merge(self, timeout: float) -> None:
        with self._requests.waiting():
            reports = self._workers.collect(timeout)
        for report in reports:
            if report.point_id in self._running:
                self._running.remove(report.point_id)
                if report.execution is not None:
                    self._longest = max(self._longest, report.execution.seconds)
                self.triage.settle(report.point_id, report.execution)

    def _cancel_needless(self) -> None:
        now = time.monotonic()
        self._needless_since = {i: self._needless_since.get(i, now) for i in self._state.needless}
        for point_id, since in self._needless_since.items():
            if now - since > _MERCY:
                self._workers.cancel(point_id)

    def _show(self) -> None:
        if self._requests.asked and not self._announced:
            self._announced = True
            again = "Ctrl-C again" if self._requests.signal else "`mrm stop --now`"
            log.warning(
                "Stopping after the %d running calls; %s leaves at once.", len(self._running), again
            )
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _TICK
            self._observe(self._state.summary(), self._workers.activity())
