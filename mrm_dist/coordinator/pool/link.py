"""The connection to a Dask scheduler, made again whenever it breaks. Nothing here waits."""

import asyncio
import contextlib
import logging
import pickle
import queue
import secrets
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

from distributed import Client

from mrm_dist.coordinator.pool.scheduler import DEPARTURES, OwnScheduler
from mrm_dist.coordinator.worker import errands, task

log = logging.getLogger("mrm_dist")

_ANSWER_SECONDS = 60


def address_of(client: Client) -> str:
    return str(getattr(client.scheduler, "address", ""))


class OwnClient(Client):
    """One that mrm-dist has made, and whose connection may break at any stage."""

    def __del__(self) -> None:
        """Dask's closes here, under a lock that the interrupted thread may well be holding."""

    def hang_up(self) -> None:
        with contextlib.suppress(Exception):  # It raises here whatever broke its connection.
            self.close(timeout=2)


class SchedulerLink:
    def __init__(self, client: Client, topic: str, handler: Callable[[Any], None]) -> None:
        self.client = self._given = client
        self.address = address_of(client)
        self.down_since: float | None = None  # on the monotonic clock
        self._topic = topic
        self._handler = handler
        self._dialled: Future[Client | None] | None = None
        scheduler = getattr(client.cluster, "scheduler", None)
        self._own = scheduler if isinstance(scheduler, OwnScheduler) else None
        self._detours: set[str] = set()  # workers of another's scheduler that take errands
        self._departed: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stream = self._subscribe()

    def has_broken(self) -> bool:
        """Say so once for each break, however short, and set about mending it."""
        if self.down_since is not None:
            self._mend()
            return False
        if self.client.status == "running" and self.client.scheduler_comm is self._stream:
            return False
        self.down_since = time.monotonic()
        self._detours.clear()
        log.warning("The Dask scheduler is out of reach. Running calls go on; trying again.")
        return True

    def ask(self, question: Callable[[Client], Awaitable[Any]]) -> Future[Any]:
        """In the client's own thread, its methods are coroutines."""
        client = self.client

        async def answer() -> Any:
            return await asyncio.wait_for(question(client), _ANSWER_SECONDS)

        if client.status != "running":
            failed: Future[Any] = Future()
            failed.set_exception(ConnectionError())
            return failed
        loop: Any = client.loop
        return asyncio.run_coroutine_threadsafe(answer(), loop.asyncio_loop)

    def run(self, worker: str, function: Callable[..., Any], *given: Any) -> Future[Any]:
        """Unlike a task, this needs none of the worker's threads to be free."""

        async def question(client: Client) -> Any:
            if self.connects_to(worker):
                return (await client.run(function, *given, workers=[worker]))[worker]
            (answer,) = await self._send_errand(client, [worker], partial(function, *given))
            if answer is None:
                self._detours.discard(worker)
                raise ConnectionError
            if isinstance(result := pickle.loads(answer), Exception):
                raise result
            return result

        return self.ask(question)

    def run_on_all(self, workers: Sequence[str], errand: Callable[[], None]) -> Future[Any]:
        """Whatever goes wrong on any of them is ignored."""

        async def question(client: Client) -> None:
            if relayed := [worker for worker in workers if not self.connects_to(worker)]:
                await self._send_errand(client, relayed, errand)
            if direct := [worker for worker in workers if self.connects_to(worker)]:
                await client.run(errand, workers=direct, on_error="ignore")

        return self.ask(question)

    def connects_to(self, worker: str) -> bool:
        """Whether `run` has the scheduler open a connection to this worker."""
        return not (self._own or worker in self._detours)

    def make_detour(self, worker: str) -> Future[None]:
        """Teach a user's scheduler and its worker to do without that connection."""

        async def question(client: Client) -> None:
            await client.run_on_scheduler(errands.relay_errands)
            key = f"mrm-detour-{secrets.token_hex(8)}"
            lesson = client.submit(errands.accept_errands, key=key, workers=[worker])
            if (error := await lesson.exception()) or lesson.status != "finished":
                raise error or ConnectionError()
            self._detours.add(worker)

        return self.ask(question)

    def departures(self) -> Iterator[str]:
        """The workers that have left mrm-dist's own scheduler."""
        while not self._departed.empty():
            yield self._departed.get()

    def threads(self) -> Future[dict[str, int]]:
        """Of each worker."""

        async def question(client: Any) -> Any:
            return self._own.get_ncores() if self._own else await client.nthreads()

        return self.ask(question)

    def start_call(self, worker: str, key: str, given: bytes) -> Any:
        """The future of its task, if it needs one. `ConnectionError` if the link has broken."""
        if self._own:
            self._own.send_call(worker, given)
            return None
        try:
            return self.client.submit(task.execute, given, key=key, workers=[worker])
        except Exception:
            if self.client.status == "running":
                raise
            raise ConnectionError from None

    def close(self) -> None:
        self._stop_dialling()
        if isinstance(self.client, OwnClient) and self.client is not self._given:
            self.client.hang_up()
        elif self.down_since is None:
            with contextlib.suppress(Exception):
                self.client.unsubscribe_topic(DEPARTURES if self._own else self._topic)
        if self._own:
            self._own.readers.pop(self._topic, None)

    def _send_errand(self, client: Any, workers: Sequence[str], errand: Callable[[], Any]) -> Any:
        send = self._own.handlers[errands.ERRAND] if self._own else client.scheduler.mrm_errand
        return send(workers=workers, errand=pickle.dumps(errand))

    def _mend(self) -> None:
        """Dask's client tries again by itself, but only for a while, and some errors stop it."""
        if self._dialled is None:
            self._dialled = Future()
            threading.Thread(target=self._dial, args=[self._dialled], daemon=True).start()
        if self.client.status != "running" or self.client.scheduler_comm is None:
            if not self._dialled.done():
                return
            client, self._dialled = self._dialled.result(), None
            if client is None:
                return
            if self.client is not self._given:
                _close_later(self.client)
            self.client = client
        self._stop_dialling()
        self.down_since, self._stream = None, self._subscribe()
        log.warning("The Dask scheduler is back.")

    def _stop_dialling(self) -> None:
        if self._dialled is not None:
            self._dialled.add_done_callback(lambda dialled: _close_later(dialled.result()))
            self._dialled = None

    def _subscribe(self) -> object:
        """A scheduler forgets a client's subscriptions with its connection."""
        stream = self.client.scheduler_comm
        with contextlib.suppress(Exception):  # It has broken again, which the next look will show.
            if self._own:
                self._own.readers[self._topic] = self._handler
                self.client.subscribe_topic(DEPARTURES, lambda event: self._departed.put(event[1]))
            else:
                self.client.subscribe_topic(self._topic, lambda event: self._handler(event[1]))
        return stream

    def _dial(self, answer: Future[Client | None]) -> None:
        time.sleep(1)
        client = None
        with contextlib.suppress(Exception):  # Dask has many ways to say that nobody answers.
            # A loop of its own would be left running by each failure.
            shared = {"security": self._given.security, "loop": self._given.loop}
            client = OwnClient(self.address, timeout=10, set_as_default=False, **shared)
        answer.set_result(client)


def _close_later(client: Client | None) -> None:
    if isinstance(client, OwnClient):
        threading.Thread(target=client.hang_up, daemon=True).start()
