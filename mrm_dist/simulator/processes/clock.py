"""The clock of one execution: its timeout and its cancellation."""

import math
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from mrm_dist.simulator.execution import RunError

Channel: TypeAlias = "Connection[Any, Any]"

POLL_SECONDS = 0.2
# A poll that comes this late finds that the job was suspended, and the simulator with it.
SUSPENDED_SECONDS = 1.0


class CancelledError(RunError):
    """The result is no longer wanted."""


class TimedOutError(RunError):
    """The timeout has passed."""


class Clock:
    """Bounds the waits of one execution by its timeout and its cancellation."""

    def __init__(self, timeout: float | None, cancelled: Callable[[], bool]) -> None:
        self.timeout = timeout
        self._cancelled = cancelled
        self.restart()

    def restart(self, at_least: float = 0.0) -> None:
        """Count from now, and allow `at_least` this many seconds whatever the timeout."""
        self._started = time.monotonic()
        self._limit = math.inf if self.timeout is None else max(self.timeout, at_least)

    def another(self, timeout: float) -> "Clock":
        """A clock that starts now, and is cancelled with this one."""
        return Clock(timeout, self._cancelled)

    @property
    def seconds(self) -> float:
        """Since the start, but for the time spent suspended."""
        return time.monotonic() - self._started

    def check_cancelled(self) -> None:
        if self._cancelled():
            raise CancelledError("cancelled")

    def pause(self, seconds: float) -> None:
        """Do nothing for a while, unless the run is cancelled meanwhile."""
        for _ in range(math.ceil(seconds / POLL_SECONDS)):
            time.sleep(POLL_SECONDS)
            self.check_cancelled()

    def wait_for(self, *channels: Channel) -> None:
        """Return when one of `channels` can be read; `RunError` if the run must end first."""
        counted = self.seconds
        while True:
            ready = wait(channels, max(0.0, min(POLL_SECONDS, self._limit - counted)))
            if (late := self.seconds - counted - POLL_SECONDS) > SUSPENDED_SECONDS:
                self._started += late
            if ready:
                return
            if (counted := self.seconds) >= self._limit:
                raise TimedOutError(f"timed out after {self._limit:g} s")
            self.check_cancelled()
