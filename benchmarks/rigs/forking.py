"""Real processes that start in milliseconds, as forks of one that has done the imports."""

import contextlib
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["benchmarks.rigs.warm"])


class Forked:
    """Like `subprocess.Popen` with a session of its own. `stderr` has both of its streams."""

    def __init__(
        self, function: Callable[..., None], *arguments: Any, env: Mapping[str, str] | None = None
    ) -> None:
        ours, theirs = _CONTEXT.Pipe(duplex=False)
        given = dict(env or os.environ), theirs, function, arguments
        self._process = _CONTEXT.Process(target=_begin, args=given)
        with ours, theirs:
            self._process.start()
            self.stderr = os.fdopen(os.dup(ours.fileno()))
        self.pid = self._process.pid

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float = 200) -> int:
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            assert time.monotonic() < deadline, f"process {self.pid} does not end"
            self._process.join(1)
        return status

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
        self.wait()


def run_mrm(*arguments: object) -> None:
    from mrm_dist.cli import main

    main([str(argument) for argument in arguments], "mrm")


def _begin(
    environment: Mapping[str, str], output: Connection, function: Callable[..., None], given: tuple
) -> None:
    os.setsid()
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even under `nohup`
    os.environ.clear()
    os.environ.update(environment)
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    output.close()
    sys.modules["dask.config"].refresh()
    function(*given)
