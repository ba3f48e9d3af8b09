"""The thread that tells readers what a run is doing, however long the loop is held up."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from mrm_dist.errors import StoreError
from mrm_dist.store.lease import HEARTBEAT
from mrm_dist.store.writer import Writer


class Heartbeat:
    def __init__(self, writer: Writer | None) -> None:
        self.activity: dict[str, Any] = {}
        self._writer = writer
        self._wake = threading.Event()
        self._over = False

    def report(self, activity: dict[str, Any]) -> None:
        if activity != self.activity:
            self.activity = activity
            self._wake.set()

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        thread = threading.Thread(target=self._beat, name="mrm-heartbeat", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._over = True
            self._wake.set()
            thread.join()

    def _beat(self) -> None:
        while self._writer and (run := self._writer.run):
            self._wake.wait(min(HEARTBEAT, run.lease_seconds / 4))
            self._wake.clear()
            if self._over:
                return
            with contextlib.suppress(StoreError):  # The loop meets the same error, and reports it.
                self._writer.beat(self.activity)
