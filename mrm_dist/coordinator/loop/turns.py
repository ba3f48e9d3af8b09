"""Start points on free workers, and merge each result as it returns."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from mrm_dist.coordinator.loop.rescue import Rescue
from mrm_dist.coordinator.loop.stopping import LeaveNow, StopRequests
from mrm_dist.coordinator.loop.triage import Triage
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.workers import InProcess, Workers
from mrm_dist.coordinator.worker import walltime
from mrm_dist.errors import StoreError
from mrm_dist.simulator import Execution
from mrm_dist.store.lease import SupersededError
from mrm_dist.store.records import OPEN, Record, Summary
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
        calls: CallTracker,
        rescue: Rescue,
        requests: StopRequests,
        observe: Observer,
        deadline: float = math.inf,
    ) -> None:
        self.triage = Triage(opened.state, plan)
        self._opened = opened
        self._state = opened.state
        self._plan = plan
        self._rules = plan.rules
        self._workers = workers
        self._calls = calls
        self._rescue = rescue
        self._requests = requests
        self._observe = observe
        self._deadline = deadline  # on the monotonic clock
        self._job = time.monotonic(), time.monotonic() + walltime.seconds_left()
        self._longest = max((r.seconds or 0 for r in self._state.table.records.values()), default=0)
        self._running: set[int] = set()
        self._unstored: dict[int, str] = {}  # points to start once stored, and their workers
        self._cancel_at: dict[int, float] = {}  # of the needless points
        self._fitter = ThreadPoolExecutor(1)
        self._fit: Future[None] | None = None
        self._owed = 0  # points to choose before the next fit
        self._store_error: StoreError | None = None
        self._next_look = self._next_confirmation = 0.0
        self._said: set[str] = set()

    def run(self) -> None:
        """Go on until nothing runs and nothing may start, or until told to leave at once."""
        with self._fitter, contextlib.suppress(LeaveNow):
            self._merge(0.0)
            while not self._requests.now and time.monotonic() < self._job[1]:
                self._requests.look()
                self._announce_needs()
                more_to_ask = self._may_start() and self._fill()
                self._commit_and_start()
                if not (self._running or (self._may_start() and self.triage.retries.waiting)):
                    self.triage.settle_scouts()
                if not self._running and not (self._may_start() and self._wanted()):
                    if not self._state.conclude():
                        break
                    continue
                self._show()
                self._merge(0.0 if self._await_fit() or more_to_ask else _TICK)
                self._cancel_needless()
        self._warn_of(self._state.summary())

    def _call_seconds(self) -> float:
        return self._plan.timeout or _SLOWER * self._longest

    def _may_start(self) -> bool:
        # A call in a job of its own goes on after this one has ended.
        needed = 0.0 if self._plan.submits_jobs else self._call_seconds()
        deadline = min(self._deadline, walltime.last_start(*self._job, needed))
        stopping = self._requests.asked or time.monotonic() >= deadline
        return not (stopping or self.triage.verdict or self._store_error)

    def _announce_needs(self) -> None:
        calls = self._state.calls_left(self._rules) if self._may_start() else len(self._running)
        self._workers.expect(calls, self._call_seconds())

    def _wanted(self) -> bool:
        return bool(self.triage.retries.waiting) or self._state.wants_calls(self._rules)

    def _fill(self) -> bool:
        """Find a point for each free slot; return whether time ran out first."""
        until = time.monotonic() + _TICK
        while (worker := self._workers.reserve()) is not None:
            if (record := self._next_point(self._workers.host(worker))) is None:
                self._workers.release(worker)
                break
            self._unstored[record.id] = worker
            if time.monotonic() > until:
                return True
        return False

    def _next_point(self, host: str) -> Record | None:
        retries = self.triage.retries
        if (point_id := retries.next_due()) is not None:
            return self._state.table.change(point_id, host=host, started=time.time())
        if not (retries.admits_new() and self._fitted()):
            return None
        if (record := self._state.ask(self._rules, host, refit=not self._owed)) is not None:
            retries.admitted()
        self._owed = max(self._owed - 1, 0) if record else 0
        return record

    def _fitted(self) -> bool:
        """Whether `ask` is clear of a refit. One that is due runs beside the merging of results."""
        if not (self._fit or self._owed) and (work := self._state.pending_fit(self._rules)):
            self._commit_and_start()
            if self._running:
                self._fit = self._fitter.submit(work)
        return self._fit is None

    def _await_fit(self) -> bool:
        """Return whether there was one. No point can start meanwhile, so the loop need not spin.

        Every worker that has waited gets its point from this fit. Otherwise results that come
        faster than the fits would keep the next one due, and all the workers idle.
        """
        if (fit := self._fit) is not None and wait([fit], _TICK).done:
            fit.result()
            self._fit, self._owed = None, self._workers.idle()
        return fit is not None

    def _commit_and_start(self) -> None:
        """A point is stored before it starts. If the disk is full, running calls still finish."""
        try:
            with self._requests.waiting():
                self._confirm()
                self._opened.commit()
        except SupersededError:
            raise
        except StoreError as error:
            if not self._running:
                raise
            if self._store_error is None:
                self._rescue.bear_with(error)
            self._store_error = error
            return
        self._store_error = None
        self._calls.acknowledge()
        for point_id, worker in self._unstored.items():
            arguments = self._opened.arguments(self._state.table.records[point_id])
            self._workers.start(worker, point_id, arguments)
            self._note_running(point_id)
        self._unstored.clear()

    def _confirm(self) -> None:
        """While calls take hours, there is no commit to find that the study has been lost."""
        if self._opened.writer and time.monotonic() > self._next_confirmation:
            self._opened.writer.confirm()
            self._next_confirmation = time.monotonic() + 1

    def _note_running(self, point_id: int) -> None:
        self._running.add(point_id)
        self.triage.started(point_id)

    def _adopt(self) -> None:
        """Wait for the calls that turn out to be alive, instead of making them again."""
        for point_id in self._calls.found():
            record = self._state.table.records[point_id]
            if record.state not in OPEN:
                self._calls.cancel(point_id)
            elif point_id not in self._running:
                if point_id in self._unstored:
                    self._workers.release(self._unstored.pop(point_id))
                self._state.table.change(point_id, state="running")
                self._note_running(point_id)

    def _merge(self, timeout: float) -> None:
        # Only a call in this process holds the loop up for long enough to need breaking off.
        here = isinstance(self._workers, InProcess)
        with self._requests.waiting() if here else contextlib.nullcontext():
            reports = self._workers.collect(timeout)
        reports += self._calls.collect()
        self._adopt()
        for report in reports:
            if report.point_id in self._running:
                self._running.remove(report.point_id)
                self._settle(report.point_id, report.execution)
                if self._calls.is_under_way(report.point_id):  # It was given up for lost too soon.
                    self._cancel(report.point_id)

    def _settle(self, point_id: int, execution: Execution | None) -> None:
        if execution is not None:
            self._longest = max(self._longest, execution.seconds)
            self._warn_once(execution.warnings())
        failed = execution is not None and execution.error is not None
        if failed and (self._store_error or not self._calls.has_the_study()):
            self.triage.excuse(point_id)  # A full disk or a lost folder fails the simulator too.
        else:
            self.triage.settle(point_id, execution)

    def _cancel(self, point_id: int) -> None:
        self._workers.cancel(point_id)
        self._calls.cancel(point_id)

    def _cancel_needless(self) -> None:
        for point_id in self._state.needless & self.triage.retries.waiting.keys():
            self.triage.excuse(point_id)
        now = time.monotonic()
        self._cancel_at = {i: self._cancel_at.get(i, now + _MERCY) for i in self._state.needless}
        for point_id, when in self._cancel_at.items():
            if now > when:
                self._cancel(point_id)
                self._cancel_at[point_id] = now + 4 * _MERCY  # in case it had not begun yet

    def _show(self) -> None:
        if self._requests.asked:
            again = "Ctrl-C again" if self._requests.signal else "`mrm stop --now`"
            text = f"Stopping after the {len(self._running)} running calls; {again} leaves at once."
            self._warn_once({"stopping": text})
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _TICK
            summary, waiting = self._state.summary(), len(self.triage.retries.waiting)
            self._warn_of(summary)
            counts = {"awaiting_retry": waiting, "strays": self._calls.strays}
            self._observe(
                summary, self._workers.activity() | {k: n for k, n in counts.items() if n}
            )

    def _warn_of(self, summary: Summary) -> None:
        self._warn_once({sentence: sentence for sentence in summary.warnings})

    def _warn_once(self, texts: Mapping[str, str]) -> None:
        """The keys tell what has been said."""
        for key, text in texts.items():
            if key not in self._said:
                self._said.add(key)
                log.warning("%s", text)
