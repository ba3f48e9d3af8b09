"""The worker's side of a keeper: start a process, wait for it, end it."""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from multiprocessing.reduction import send_handle
from pathlib import Path
from typing import Any, TypeAlias

from mrm_dist.simulator.program import RunError

Channel: TypeAlias = "Connection[Any, Any]"

POLL_SECONDS = 0.2
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


class CancelledError(RunError):
    """The result is no longer wanted."""


class Watch:
    """Bounds the waits of one execution by its timeout and its cancellation."""

    def __init__(self, timeout: float | None, cancelled: Callable[[], bool]) -> None:
        self.timeout = timeout
        self._cancelled = cancelled
        self.restart()

    def restart(self, at_least: float = 0.0) -> None:
        """Count from now, and allow `at_least` this many seconds whatever the timeout."""
        self._started = time.monotonic()
        self._limit = math.inf if self.timeout is None else max(self.timeout, at_least)

    @property
    def seconds(self) -> float:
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
        while not wait(channels, max(0.0, min(POLL_SECONDS, self._limit - self.seconds))):
            self.check_cancelled()
            if self.seconds >= self._limit:
                raise RunError(f"timed out after {self._limit:g} s")


class Sandbox:
    """Runs one process tree at a time, none of which outlives this process. For one thread."""

    def __init__(self, cores: int) -> None:
        self._pid: int | None = None
        self.child: Channel | None = None
        """Leads to the standard input of the running process, if it was started `connected`."""
        self.scratch = Path(tempfile.mkdtemp(prefix="mrm-"))
        self.channel, theirs = Pipe()
        with theirs:
            self._keeper = subprocess.Popen(
                [*script_command("keeper.py"), self.scratch],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(cores)),
                start_new_session=True,  # Out of reach of the terminal's Ctrl-C.
            )
        try:
            self.channel.recv()
        except EOFError:
            self.close()
            raise OSError("the process that watches over the simulator did not start") from None

    @property
    def usable(self) -> bool:
        return self._keeper.poll() is None and self.scratch.is_dir()

    def start(
        self,
        arguments: Sequence[str],
        folder: Path,
        streams: tuple[Path, Path],
        *,
        connected: bool = False,
    ) -> None:
        """Start a process in `folder`, with its standard output and error sent to `streams`."""
        try:
            self.channel.send((list(arguments), str(folder), *map(str, streams), connected))
            if connected:
                self.child, theirs = Pipe()
                with theirs:
                    send_handle(self.channel, theirs.fileno(), self._keeper.pid)
            reply = self.channel.recv()
        except (EOFError, OSError):
            raise self._keeper_lost() from None
        if isinstance(reply, OSError):
            raise RunError(f"cannot start {arguments[0]!r}: {reply.strerror}")
        self._pid = reply

    def wait(self, watch: Watch) -> int:
        """The exit status of the process, once all that it started is gone too."""
        watch.wait_for(self.channel)
        try:
            status: int = self.channel.recv()
        except (EOFError, OSError):
            raise self._keeper_lost() from None
        self._forget_process()
        return status

    def end(self) -> None:
        """End the running process, if there is one, and all that it started."""
        if self._pid is not None:
            try:
                self.channel.send(None)
                self.channel.recv()
            except (EOFError, OSError):
                self._keeper_lost()
        self._forget_process()

    def close(self) -> None:
        if self.child is not None:
            # An idle child leaves by itself on a hang-up, which lets its exit handlers run.
            self.child.close()
            self.channel.poll(1.0)
        self.channel.close()
        self._keeper.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _forget_process(self) -> None:
        if self.child is not None:
            self.child.close()
        self._pid = self.child = None

    def _keeper_lost(self) -> RunError:
        if self._pid is not None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._pid, signal.SIGKILL)
        self._forget_process()
        self._keeper.wait()
        return RunError("the process that watches over the simulator was killed")


def script_command(name: str) -> list[str]:
    """Runs a module of this folder by its path, which spares it the import of the package."""
    return [sys.executable, "-P", str(Path(__file__).with_name(name))]


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"
