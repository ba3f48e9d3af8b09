"""Calls on a Dask cluster, each pinned to a worker so that Dask never reruns one by itself."""

from __future__ import annotations

import contextlib
import itertools
import json
import pickle
import pkgutil
import queue
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from mrm_dist._version import __version__
from mrm_dist.coordinator import task
from mrm_dist.coordinator.workers import Report, Values
from mrm_dist.errors import MrmError
from mrm_dist.simulator import Execution, Simulator

_ROLL_CALL = 0.5  # seconds between looks at who is connected
_GRACE = 2.0  # seconds that a report may trail its task's end


@dataclass
class _Worker:
    slots: int
    greeting: Future[Any] | None  # Until this returns, the worker gets no call.
    equipped: bool = False  # It has the simulator.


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
        self._workers: dict[str, _Worker] = {}
        self._free: list[str] = []  # a worker's address for each of its free slots
        self._taken = 0
        self._calls: dict[str, _Call] = {}
        self._events: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._next_roll_call = 0.0
        client.subscribe_topic(self._run, lambda event: self._events.put(event[1]))

    def close(self) -> None:
        """End the calls still running, and leave the cluster as it was found."""
        with contextlib.suppress(Exception):  # The cluster may be what went wrong.
            for call in self._calls.values():
                call.future.release()
            self._client.unsubscribe_topic(self._run)
            if used := [address for address, worker in self._workers.items() if worker.equipped]:
                self._client.run(
                    task.forget, self._run, workers=used, on_error="ignore", callback_timeout=5
                )

    def reserve(self) -> str | None:
        if not self._free or self._taken == self._limit:
            return None
        self._taken += 1
        return self._free.pop()

    def release(self, worker: str) -> None:
        self._taken -= 1
        if worker in self._workers:
            self._free.append(worker)

    def host(self, worker: str) -> str:
        return worker.partition("://")[2]

    def start(self, worker: str, point_id: int, values: Values) -> None:
        number = next(self._numbers)
        key = f"{self._run}-{number}"
        known = self._workers.get(worker)
        simulator = None if known and known.equipped else self._simulator
        # As bytes, the user's values are safe from Dask's search of arguments for task keys.
        arguments = self._run, number, str(point_id), pickle.dumps(dict(values)), simulator
        future = self._submit(worker, key, task.execute, *arguments)
        self._calls[key] = _Call(point_id, worker, future)

    def cancel(self, point_id: int) -> None:
        for call in self._calls.values():
            if call.point_id == point_id and call.overdue is None:
                call.future.release()
                call.overdue = time.monotonic() + _GRACE

    def collect(self, timeout: float) -> list[Report]:
        greeting = any(worker.greeting for worker in self._workers.values())
        reports = []
        with contextlib.suppress(queue.Empty):
            event = self._events.get(timeout=min(timeout, 0.02) if greeting else timeout)
            while True:
                reports += self._finish(event[0], Execution(**json.loads(event[1])))
                event = self._events.get_nowait()
        if time.monotonic() >= self._next_roll_call:
            self._roll_call()
            reports += self._find_lost()
        if greeting:
            self._admit()
        return reports

    def activity(self) -> dict[str, Any]:
        slots = sum(worker.slots for worker in self._workers.values() if not worker.greeting)
        return {"workers": min(slots, self._limit or slots)}

    def _submit(self, worker: str, key: str, work: Callable[..., Any], *args: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._lost_scheduler()
        future: Future[Any] = self._client.submit(work, *args, key=key, workers=[worker])
        return future

    def _finish(self, key: str, execution: Execution | None) -> list[Report]:
        if (call := self._calls.pop(key, None)) is None:
            return []
        if execution is not None and call.worker in self._workers:
            self._workers[call.worker].equipped = True
        self.release(call.worker)
        return [Report(call.point_id, execution)]

    def _roll_call(self) -> None:
        try:
            present = self._client.nthreads(callback_timeout=60)
        except Exception as error:
            raise self._lost_scheduler() from error
        self._next_roll_call = time.monotonic() + _ROLL_CALL
        if gone := self._workers.keys() - present.keys():
            self._workers = {a: worker for a, worker in self._workers.items() if a not in gone}
            self._free = [address for address in self._free if address not in gone]
        for address in present.keys() - self._workers.keys():
            # A function of the standard library runs even where mrm-dist is missing.
            key = f"{self._run}-{next(self._numbers)}"
            greeting = self._submit(
                address, key, pkgutil.resolve_name, "mrm_dist._version:__version__"
            )
            self._workers[address] = _Worker(max(1, present[address] // self._threads), greeting)

    def _admit(self) -> None:
        for address, worker in self._workers.items():
            if worker.greeting is None or not worker.greeting.done():
                continue
            try:
                version = worker.greeting.result(timeout=5)
            except ImportError:
                version = None
            except Exception:  # It has left; the next roll call will show that.
                continue
            if version != __version__:
                found = f"mrm-dist {version}" if version else "no mrm-dist"
                raise MrmError(
                    f"the worker at {address} has {found}; install mrm-dist {__version__} there"
                )
            worker.greeting = None
            self._free += [address] * worker.slots

    def _find_lost(self) -> list[Report]:
        now, reports = time.monotonic(), []
        for key, call in list(self._calls.items()):
            if call.overdue is None and call.future.status == "error":
                error = call.future.exception()
                if not isinstance(error, KilledWorker):
                    raise MrmError(f"{call.worker} could not run the simulator: {error!r}")
            if call.overdue is None and (call.worker not in self._workers or call.future.done()):
                call.overdue = now + _GRACE
            if call.overdue is not None and now > call.overdue and self._events.empty():
                reports += self._finish(key, None)
        return reports

    def _lost_scheduler(self) -> MrmError:
        return MrmError("the Dask scheduler has gone. Run again to resume; no result is lost.")
