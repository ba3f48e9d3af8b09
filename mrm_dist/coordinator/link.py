"""The connection to a Dask scheduler, made again whenever it breaks. Nothing here waits."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any

from distributed import Client

log = logging.getLogger("mrm_dist")

LEASES_OF_PATIENCE = 15  # for a network that is cut, or a scheduler that is down
_ANSWER_SECONDS = 60


def address_of(client: Client) -> str:
    return str(getattr(client.scheduler, "address", ""))


class Link:
    def __init__(self, client: Client, topic: str, handler: Callable[[Any], None]) -> None:
        self.client = self._given = client
        self.address = address_of(client)
        self.down_since: float | None = None  # on the monotonic clock
        self._topic = topic
        self._handler = handler
        self._dialling: threading.Thread | None = None
        self._closed = False
        self._stream = self._subscribe()

    def has_broken(self) -> bool:
        """Say so once for each break, however short, and set about mending it."""
        stream = self.client.scheduler_comm if self.client.status == "running" else None
        broken = self.down_since is None and stream is not self._stream
        if broken:
            self.down_since = time.monotonic()
            log.warning("The Dask scheduler is out of reach. Running calls go on; trying again.")
        elif self.down_since is not None and stream is not None:
            self.down_since, self._stream = None, self._subscribe()
            log.warning("The Dask scheduler is back.")
        elif self.client.status == "closed" and not (self._dialling and self._dialling.is_alive()):
            # Dask's client tries again only for as long as its timeout.
            self._dialling = threading.Thread(target=self._dial, name="mrm-dial", daemon=True)
            self._dialling.start()
        return broken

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
            return (await client.run(function, *given, workers=[worker]))[worker]

        return self.ask(question)

    def submit(self, worker: str, key: str, function: Callable[[bytes], None], given: bytes) -> Any:
        """The task's future, or None if the link has just broken."""
        try:
            return self.client.submit(function, given, key=key, workers=[worker])
        except Exception:
            if self.client.status == "running":
                raise
            return None

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(Exception):  # The cluster may be what went wrong.
            if self.client is not self._given:
                self.client.close(timeout=2)
            elif self.down_since is None:
                self.client.unsubscribe_topic(self._topic)

    def _subscribe(self) -> object:
        """A scheduler forgets a client's subscriptions with its connection."""
        stream = self.client.scheduler_comm
        with contextlib.suppress(Exception):  # It has broken again, which the next look will show.
            self.client.subscribe_topic(self._topic, lambda event: self._handler(event[1]))
        return stream

    def _dial(self) -> None:
        try:
            client = Client(
                self.address, security=self._given.security, timeout=10, set_as_default=False
            )
        except Exception:  # Dask has many ways to say that nobody answers.
            time.sleep(1)
            return
        self.client = client
        if self._closed:
            client.close()
