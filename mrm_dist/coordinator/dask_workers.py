"""Calls on a Dask cluster, each pinned to a worker so that Dask never reruns one by itself."""

from __future__ import annotations

import contextlib
import itertools
import json
import pickle
import queue
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from mrm_dist.coordinator import task
from mrm_dist.coordinator.roster import Roster
from mrm_dist.coordinator.workers import Report, Values
from mrm_dist.errors import MrmError
from mrm_dist.simulator import Execution, Simulator

_ROLL_CALL = 0.5  # seconds between looks at who is connected
_GRACE = 2.0  # seconds that a report may trail its task's end


@dataclass
class _Call:
    point_id: int
    worker: str
    future: Future[Any]
    overdue: float | None = None  # when to stop waiting for its report


class DaskWorkers:
    """`limit` caps the calls at once. A call takes `threads` of a worker's threads."""

    def __init__(
        self, client: Client, simulator: Simulator, limit: int | None, threads: int = 1
    ) -> None:
        self._client = client
        self._simulator = pickle.dumps(simulator)
        self._limit = limit
        self._threads = threads
        self._run = f"mrm-{uuid.uuid4().hex}"
        self._numbers = itertools.count()
        self._roster = Roster(self._submit)
        self._taken = 0
        self._calls: dict[str, _Call] = {}
        self._events: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._next_roll_call = 0.0
        self._deserted: float | None = time.time()  # since when there has been no worker
        client.subscribe_topic(self._run, lambda event: self._events.put(event[1]))

    def close(self) -> None:
        """End the calls still running, and leave the cluster as it was found."""
        with contextlib.suppress(Exception):  # The cluster may be what went wrong.
            for call in self._calls.values():
                call.future.release()
            self._client.unsubscribe_topic(self._run)
            if used := [address for address, m in self._roster.members.items() if m.equipped]:
                self._client.run(
                    task.forget, self._run, workers=used, on_error="ignore", callback_timeout=5
                )

    def expect(self, calls: float, seconds: float) -> None:
        """A cluster of a fixed size has nothing to adjust."""

    def reserve(self) -> str | None:
        if not self._roster.free or self._taken == self._limit:
            return None
        self._taken += 1
        return self._roster.free.pop()

    def release(self, worker: str) -> None:
        self._taken -= 1
        if worker in self._roster.members:
            self._roster.free.append(worker)

    def host(self, worker: str) -> str:
        return self._roster.members[worker].host

    def start(self, worker: str, point_id: int, values: Values) -> None:
        member = self._roster.members.get(worker)
        simulator = None if member and member.equipped else self._simulator
        # As bytes, the user's values are safe from Dask's search of arguments for task keys.
        arguments = self._run, str(point_id), pickle.dumps(dict(values)), simulator
        future = self._submit(worker, task.execute, *arguments)
        self._calls[str(future.key)] = _Call(point_id, worker, future)

    def cancel(self, point_id: int) -> None:
        for call in self._calls.values():
            if call.point_id == point_id and call.overdue is None:
                call.future.release()
                call.overdue = time.monotonic() + _GRACE

    def collect(self, timeout: float) -> list[Report]:
        reports = []
        with contextlib.suppress(queue.Empty):
            event = self._events.get(timeout=min(timeout, 0.02 if self._roster.newcomers else 1))
            while True:
                reports += self._finish(event[0], Execution(**json.loads(event[1])))
                event = self._events.get_nowait()
        if time.monotonic() >= self._next_roll_call:
            self._roll_call()
            reports += self._find_lost()
        self._roster.admit()
        return reports

    def activity(self) -> dict[str, Any]:
        slots = sum(member.slots for member in self._roster.members.values())
        self._deserted = None if slots else self._deserted or time.time()
        return {"workers": min(slots, self._limit or slots), "no_workers_since": self._deserted}

    def _submit(self, worker: str, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._lost_scheduler()
        key = f"{self._run}-{next(self._numbers)}"
        future: Future[Any] = self._client.submit(work, *arguments, key=key, workers=[worker])
        return future

    def _finish(self, key: str, execution: Execution | None) -> list[Report]:
        if (call := self._calls.pop(key, None)) is None:
            return []
        if execution is not None and call.worker in self._roster.members:
            self._roster.members[call.worker].equipped = True
        self.release(call.worker)
        # A worker that is closing cancels its call, which is not the point's fault.
        return [Report(call.point_id, None if execution and execution.cancelled else execution)]

    def _roll_call(self) -> None:
        try:
            present = self._client.nthreads(callback_timeout=60)
        except Exception as error:
            raise self._lost_scheduler() from error
        self._next_roll_call = time.monotonic() + _ROLL_CALL
        self._roster.update({a: max(1, threads // self._threads) for a, threads in present.items()})

    def _find_lost(self) -> list[Report]:
        now, reports = time.monotonic(), []
        for key, call in list(self._calls.items()):
            if call.overdue is None and call.future.status == "error":
                error = call.future.exception()
                if not isinstance(error, KilledWorker):
                    raise MrmError(f"{call.worker} could not run the simulator: {error!r}")
            gone = call.worker not in self._roster.members
            if call.overdue is None and (gone or call.future.done()):
                call.overdue = now + _GRACE
            if call.overdue is not None and now > call.overdue and self._events.empty():
                reports += self._finish(key, None)
        return reports

    def _lost_scheduler(self) -> MrmError:
        return MrmError("the Dask scheduler has gone. Run again to resume; no result is lost.")
