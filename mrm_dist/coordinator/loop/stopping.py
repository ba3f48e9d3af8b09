"""Requests to stop: Ctrl-C, SIGTERM, and the file that `mrm stop` writes."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

from mrm_dist.store.beacon import refresh
from mrm_dist.store.lease import silence_of
from mrm_dist.store.paths import spool_of, stop_file_of
from mrm_dist.store.reader import read
from mrm_dist.store.records import Run
from mrm_dist.store.spool import Spool
from mrm_dist.store.writer import Writer

_LOOK = 0.5  # seconds between looks for the file


def request_stop(database: Path, now: bool) -> Run | None:
    """Ask the study's coordinator to stop; return its run, or None if there is no live one."""
    with read(database) as reader:
        run, stored_format = reader.last_run(), reader.stored_format
    if run is None or silence_of(database, run, stored_format) > run.lease_seconds:
        return None
    stop_file_of(database).write_text(f"{run.id} {'now' if now else 'soon'}\n")
    return run


def end_stray_calls(database: Path) -> int:
    """Ask the calls that have outlived their coordinator to end, and return how many."""
    spool = Spool(spool_of(database))
    running = spool.running()
    for name in running:
        spool.cancel(name)
    return len(running)


class LeaveNow(KeyboardInterrupt):
    """The second signal came during a wait."""


class StopRequests:
    """The first request lets running calls finish; the second leaves at once."""

    def __init__(self, writer: Writer | None) -> None:
        self.asked = False
        self.now = False
        self.signal: int | None = None
        self._file = stop_file_of(writer.path) if writer else None
        self._run = writer.run.id if writer and writer.run else None
        self._next_look = 0.0
        self._waiting = False

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            if self._file and self.asked:
                with contextlib.suppress(OSError):
                    self._file.unlink()

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        """Only here may a signal raise, so that it never cuts a change to the study in half."""
        self._waiting = True
        try:
            yield
        finally:
            self._waiting = False

    def look(self) -> None:
        if self._file is None or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK
        refresh(self._file.parent)
        with contextlib.suppress(OSError, ValueError):
            run, when = self._file.read_text().split()
            if int(run) == self._run:  # A request that an earlier run never saw is void.
                self.asked, self.now = True, self.now or when == "now"

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.now |= self.signal is not None
        self.asked, self.signal = True, number
        if self.now and self._waiting:
            raise LeaveNow
