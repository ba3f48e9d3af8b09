"""Calls on a Dask cluster, each pinned to a worker so that Dask never reruns one by itself."""

from __future__ import annotations

import contextlib
import json
import pickle
import queue
import time
from collections import Counter
from collections.abc import Callable, Collection
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from mrm_dist.coordinator.pool.calls import GRACE, AnySpool, CallTracker
from mrm_dist.coordinator.pool.link import SchedulerLink
from mrm_dist.coordinator.pool.roster import Roster
from mrm_dist.coordinator.pool.slots import KnownWorker, Slot
from mrm_dist.coordinator.pool.workers import Report, Values
from mrm_dist.coordinator.worker import task
from mrm_dist.errors import MrmError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Execution, Simulator
from mrm_dist.store.beacon import LEASES_OF_PATIENCE
from mrm_dist.store.spool import CallName, Spool

_CHECK = 0.25  # seconds between looks for calls that have lost their worker


@dataclass(frozen=True)
class _Task:
    slot: Slot
    future: Future[Any] | None  # Only on a user's own cluster is a call a task of Dask's.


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
        self._roster = Roster(self._link, calls, simulator, threads)
        self._reserved: dict[str, Slot] = {}  # by name
        self._tasks: dict[CallName, _Task] = {}
        self._surveys: dict[str, futures.Future[Any]] = {}  # by worker
        self._errands: list[futures.Future[Any]] = []
        self._next_check = 0.0
        self._deserted: float | None = time.time()  # since when there has been no worker

    @property
    def address(self) -> str:
        """The scheduler's."""
        return self._link.address

    @property
    def workers(self) -> Collection[KnownWorker]:
        return self._roster.workers.values()

    def close(self) -> None:
        """Leave the cluster as it was found, but for the calls that are to outlive this run."""
        calls, workers = self._calls, list(self._roster.workers)
        futures.wait(self._errands, timeout=5)
        retire = partial(task.retire, calls.run, end_calls=not calls.outlive, study=calls.study)
        futures.wait([self._link.run_on_all(workers, retire)], timeout=5)
        with contextlib.suppress(Exception):  # The cluster may be what went wrong.
            for running in self._tasks.values():
                if running.future is not None:
                    running.future.release()
        self._link.close()

    def expect(self, calls: float, seconds: float) -> None:
        """A cluster of a fixed size has nothing to adjust."""

    def run_on(self, worker: KnownWorker, function: Callable[..., Any], *given: Any) -> Any:
        return self._link.run(worker.address, function, *given).result()

    def idle(self) -> int:
        free = len(self._roster.slots.free) * self._roster.is_mustered
        busy = len(self._reserved) + len(self._tasks) + self._calls.strays
        return free if self._limit is None else max(min(free, self._limit - busy), 0)

    def reserve(self) -> str | None:
        if not self.idle() or (slot := self._best_free_slot()) is None:
            return None
        self._roster.slots.take(slot)
        self._reserved[name := f"{slot.worker.address} {slot.number}"] = slot
        return name

    def release(self, worker: str) -> None:
        self._roster.slots.give_back(self._reserved.pop(worker))

    def host(self, worker: str) -> str:
        return self._reserved[worker].worker.about.host

    def start(self, worker: str, point_id: int, values: Values) -> None:
        calls, slot = self._calls, self._reserved.pop(worker)
        name, known = calls.begin(point_id, values), slot.worker
        if self._is_present(known):
            assigned = task.Assignment(
                name=name,
                values=dict(values),
                study=calls.study,
                spool=calls.spool if known.about.sees_spool else None,
                lease_seconds=calls.patience,
                simulator=None if known.equipped else self._simulator,
                slot=slot.name,
                variables=slot.variables,
            )
            # As bytes, the user's values are safe from Dask's search of arguments for task keys.
            given = pickle.dumps(assigned)
            with contextlib.suppress(ConnectionError):
                future = self._link.start_call(known.address, f"mrm-{name}", given)
                self._tasks[name] = _Task(slot, future)
                return
        self._roster.slots.give_back(slot)
        calls.detach(name, 0)

    def cancel(self, point_id: int) -> None:
        for name, running in self._tasks.items():
            if name.point == point_id:
                self._errand(running.slot.worker.address, task.cancel, name)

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
                if (trouble := self._roster.trouble()) and not self._may_yet_work():
                    raise MrmError(f"no worker can take a call. {trouble}")
        return self._calls.collect()

    def activity(self) -> dict[str, Any]:
        slots = self._roster.slots.count
        self._deserted = None if slots else self._deserted or time.time()
        return {"workers": min(slots, self._limit or slots), "no_workers_since": self._deserted}

    def _suits(self, worker: KnownWorker) -> bool:
        return True

    def _may_yet_work(self) -> bool:
        return bool(self._calls.under_way)

    def _is_present(self, worker: KnownWorker) -> bool:
        return self._roster.workers.get(worker.address) is worker

    def _best_free_slot(self) -> Slot | None:
        """One of the least busy worker; among equals the last used, whose simulator is loaded."""
        strays = Counter(self._calls.stray_details("worker"))
        held, best = set(self._calls.stray_details("slot")), None
        for slot in reversed(self._roster.slots.free):
            worker = slot.worker
            full = worker.taken + strays[worker.address] >= len(worker.slots)
            if full or (held and slot.name in held) or not self._suits(worker):
                continue
            if not worker.taken:
                return slot
            if best is None or worker.taken < best.worker.taken:
                best = slot
        return best

    def _hear(self, text: str, report: str, shared: bool) -> None:
        if isinstance(fields := json.loads(report), str):
            raise MrmError(fields)
        name, execution = CallName.of(text), Execution(**fields)
        assert name is not None
        if running := self._tasks.pop(name, None):
            running.slot.worker.equipped |= not execution.cancelled
            self._roster.slots.give_back(running.slot)
        spool: AnySpool | None = self._calls.spool if shared else None
        if running and self._calls.study and not (shared or execution.cancelled):
            spool = self._spool_of(running.slot.worker.address)
        self._calls.arrive(name, execution, spool)

    def _detach(self, name: CallName, patience: float) -> None:
        slot = self._tasks.pop(name).slot
        slot.worker.equipped = False
        self._roster.slots.give_back(slot)
        details = {"job": slot.worker.job, "worker": slot.worker.address, "slot": slot.name}
        self._calls.detach(name, patience, **details)

    def _detach_lost(self) -> None:
        for name, running in list(self._tasks.items()):
            worker, future = running.slot.worker, running.future
            status = "pending" if future is None else future.status
            if future is not None and status == "error":
                error = future.exception()
                if not isinstance(error, KilledWorker):
                    raise MrmError(f"{worker.address} could not run the simulator: {error!r}")
            if status != "pending" or not self._is_present(worker):
                self._detach(name, GRACE)

    def _lose_all(self) -> None:
        """A worker that cannot see the study's folder has to come back to be heard."""
        for name, running in list(self._tasks.items()):
            sees_spool = running.slot.worker.about.sees_spool
            self._detach(name, GRACE if sees_spool else self._calls.patience)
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
            blind = [w for w in self.workers if not w.about.sees_spool]
            for worker in {w.about.host: w.address for w in blind}.values():
                self._surveys[worker] = self._link.run(worker, task.survey, self._calls.study)

    def _spool_of(self, worker: str) -> _FarSpool:
        return _FarSpool(partial(self._errand, worker, task.tend, self._calls.study))

    def _errand(self, worker: str, function: Callable[..., None], *given: Any) -> None:
        self._errands = [errand for errand in self._errands if not errand.done()]
        self._errands.append(self._link.run(worker, function, *given))
