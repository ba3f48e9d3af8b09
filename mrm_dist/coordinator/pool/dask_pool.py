"""Calls on a Dask cluster, each pinned to a worker so that Dask never reruns one by itself."""

from __future__ import annotations

import contextlib
import json
import pickle
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from mrm_dist.coordinator.pool.calls import GRACE, AnySpool, CallTracker
from mrm_dist.coordinator.pool.link import LEASES_OF_PATIENCE, SchedulerLink
from mrm_dist.coordinator.pool.roster import KnownWorker, Roster
from mrm_dist.coordinator.pool.workers import Report, Values
from mrm_dist.coordinator.worker import task
from mrm_dist.errors import MrmError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Execution, Simulator
from mrm_dist.store.spool import CallName, Spool

_CHECK = 0.25  # seconds between looks for calls that have lost their worker


@dataclass(frozen=True)
class _Task:
    worker: str
    member: KnownWorker
    future: Future[Any]


@dataclass(frozen=True)
class _FarSpool:
    """That of a worker's own host."""

    tend: Callable[[Callable[[Spool, Any], None], Any], None]

    def cancel(self, name: CallName) -> None:
        self.tend(Spool.cancel, name)

    def discard(self, name: CallName) -> None:
        self.tend(Spool.discard, name)

    def drop_beacon(self, name: CallName) -> None:
        self.tend(Spool.drop_beacon, name)

    def set_aside(self, file: str) -> None:
        self.tend(Spool.set_aside, file)


class DaskPool:
    """`limit` caps the calls at once. A call takes `threads` of a worker's threads."""

    def __init__(
        self,
        client: Client,
        simulator: Simulator,
        calls: CallTracker,
        limit: int | None,
        threads: int = 1,
    ) -> None:
        self._simulator = pickle.dumps(simulator)
        self._calls = calls
        self._limit = limit
        self._events: queue.SimpleQueue[tuple[str, str, bool]] = queue.SimpleQueue()
        self._link = SchedulerLink(client, calls.run, self._events.put)
        self._roster = Roster(self._link, calls, threads)
        self._taken = 0
        self._tasks: dict[CallName, _Task] = {}
        self._surveys: dict[str, futures.Future[Any]] = {}  # by worker
        self._errands: list[futures.Future[Any]] = []
        self._next_check = 0.0
        self._deserted: float | None = time.time()  # since when there has been no worker

    def close(self) -> None:
        """Leave the cluster as it was found, but for the calls that are to outlive this run."""
        calls, members = self._calls, list(self._roster.members)
        futures.wait(self._errands, timeout=5)
        retire = partial(task.retire, calls.run, end_calls=not calls.outlive, study=calls.study)
        if members:
            done = self._link.ask(lambda c: c.run(retire, workers=members, on_error="ignore"))
            futures.wait([done], timeout=5)
        with contextlib.suppress(Exception):  # The cluster may be what went wrong.
            for running in self._tasks.values():
                running.future.release()
        self._link.close()

    def expect(self, calls: float, seconds: float) -> None:
        """A cluster of a fixed size has nothing to adjust."""

    def reserve(self) -> str | None:
        full = self._limit is not None and self._taken + self._calls.strays >= self._limit
        if full or not self._roster.is_mustered:
            return None
        strays, members = Counter(self._calls.stray_details("worker")), self._roster.members
        free = [a for a, m in members.items() if m.taken + strays[a] < m.slots and self._suits(m)]
        if not free:
            return None
        worker = min(free, key=lambda address: members[address].taken)
        members[worker].taken += 1
        self._taken += 1
        return worker

    def release(self, worker: str) -> None:
        self._free(self._roster.members.get(worker))

    def host(self, worker: str) -> str:
        return self._roster.members[worker].host

    def start(self, worker: str, point_id: int, values: Values) -> None:
        calls, member = self._calls, self._roster.members.get(worker)
        name = calls.begin(point_id, values)
        if member is not None:
            spool = calls.spool if member.sees_spool else None
            simulator = None if member.equipped else self._simulator
            order = task.Assignment(
                name, dict(values), calls.study, spool, calls.patience, simulator
            )
            # As bytes, the user's values are safe from Dask's search of arguments for task keys.
            future = self._link.submit(worker, f"mrm-{name}", task.execute, pickle.dumps(order))
            if future is not None:
                self._tasks[name] = _Task(worker, member, future)
                return
        self._free(member)
        calls.detach(name, 0)

    def cancel(self, point_id: int) -> None:
        for name, running in self._tasks.items():
            if name.point == point_id:
                self._errand(running.worker, task.cancel, name)

    def collect(self, timeout: float) -> list[Report]:
        with contextlib.suppress(queue.Empty):
            event = self._events.get(timeout=min(timeout, 0.02 if self._roster.is_asking else 1))
            while True:
                self._hear(*event)
                event = self._events.get_nowait()
        if self._link.has_broken():
            self._lose_all()
        if self._link.down_since is not None:
            self._bear_with_outage(time.monotonic() - self._link.down_since)
        else:
            for worker, held in self._roster.update():
                self._calls.take_in(held, self._spool_of(worker))
            if time.monotonic() >= self._next_check:
                self._next_check = time.monotonic() + _CHECK
                self._detach_lost()
                self._follow_far_strays()
        return self._calls.collect()

    def activity(self) -> dict[str, Any]:
        slots = sum(member.slots for member in self._roster.members.values())
        self._deserted = None if slots else self._deserted or time.time()
        return {"workers": min(slots, self._limit or slots), "no_workers_since": self._deserted}

    def _suits(self, member: KnownWorker) -> bool:
        return not member.retired

    def _free(self, member: KnownWorker | None) -> None:
        self._taken -= 1
        if member is not None:
            member.taken = max(member.taken - 1, 0)

    def _hear(self, text: str, report: str, shared: bool) -> None:
        name, execution = CallName.of(text), Execution(**json.loads(report))
        assert name is not None
        if running := self._tasks.pop(name, None):
            running.member.equipped |= not execution.cancelled
            self._free(running.member)
        shelf: AnySpool | None = self._calls.spool if shared else None
        if running and self._calls.study and not (shared or execution.cancelled):
            shelf = self._spool_of(running.worker)
        self._calls.arrive(name, execution, shelf)

    def _detach(self, name: CallName, patience: float) -> None:
        running = self._tasks.pop(name)
        running.member.equipped = False
        self._free(running.member)
        self._calls.detach(name, patience, job=running.member.job or "", worker=running.worker)

    def _detach_lost(self) -> None:
        for name, running in list(self._tasks.items()):
            if running.future.status == "error":
                error = running.future.exception()
                if not isinstance(error, KilledWorker):
                    raise MrmError(f"{running.worker} could not run the simulator: {error!r}")
            if running.worker not in self._roster.members or running.future.done():
                self._detach(name, GRACE)

    def _lose_all(self) -> None:
        """A worker that cannot see the study's folder has to come back to be heard."""
        for name, running in list(self._tasks.items()):
            self._detach(name, GRACE if running.member.sees_spool else self._calls.patience)
        self._roster.clear()
        self._surveys.clear()

    def _bear_with_outage(self, seconds: float) -> None:
        self._calls.hold()
        following = self._calls.strays and not self._calls.has_far_strays()
        if seconds > LEASES_OF_PATIENCE * self._calls.patience and not following:
            raise MrmError(
                f"the Dask scheduler at {self._link.address} has been out of reach for "
                f"{show_duration(seconds)}. Run again to resume."
            )

    def _follow_far_strays(self) -> None:
        for worker, answer in list(self._surveys.items()):
            if answer.done():
                del self._surveys[worker]
                if not (answer.cancelled() or answer.exception()):
                    self._calls.take_in(answer.result(), self._spool_of(worker))
        if self._calls.study and self._calls.has_far_strays() and not self._surveys:
            members = self._roster.members.items()
            for worker in {m.host: a for a, m in members if not m.sees_spool}.values():
                self._surveys[worker] = self._link.run(worker, task.survey, self._calls.study)

    def _spool_of(self, worker: str) -> _FarSpool:
        return _FarSpool(partial(self._errand, worker, task.tend, self._calls.study))

    def _errand(self, worker: str, function: Callable[..., None], *given: Any) -> None:
        self._errands = [errand for errand in self._errands if not errand.done()]
        self._errands.append(self._link.run(worker, function, *given))
