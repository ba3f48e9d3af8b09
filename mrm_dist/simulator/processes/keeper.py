"""The process that stands between a worker and its simulator, and cleans up after both.

A killed worker runs no clean-up and a simulator cannot be trusted to, so a third process does.
It starts one command at a time and ends every descendant when the command exits, when the worker
asks, or when the worker is gone. It is run by its path and imports nothing of the package.

    keeper -> worker   None, once, when it is ready
    worker -> keeper   (arguments, folder, stdout, stderr, connected), then a socket if connected
    keeper -> worker   the process's id, or the OSError that kept it from starting
    worker -> keeper   None, to end it early (optional)
    keeper -> worker   its exit status, once the whole tree is gone
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from pathlib import Path

# SIGTERM comes this long before SIGKILL, so that a launcher can end its ranks on other hosts.
GRACE_SECONDS = 2.0
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_LIBC = ctypes.CDLL(None)

Process = subprocess.Popen[bytes]


class Keeper:
    """Serves one worker until that worker hangs up or dies."""

    def __init__(self, worker: "Connection[object, object]") -> None:
        self._worker = worker
        self._worker_pid = os.getppid()
        self._dismissed = False
        self._signals, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, self._dismiss)

    def serve(self) -> None:
        self._worker.send(None)
        while True:
            # A request to end a process may cross with its exit status; it is then stale.
            if self._worker_spoke() and isinstance(request := self._worker.recv(), tuple):
                self._run(*request)

    def _run(
        self, arguments: list[str], folder: str, stdout: str, stderr: str, connected: bool
    ) -> None:
        stdin = recv_handle(self._worker) if connected else os.open(os.devnull, os.O_RDONLY)
        try:
            process = _start(arguments, folder, stdin, stdout, stderr)
        except OSError as error:
            self._worker.send(error)
            return
        finally:
            os.close(stdin)
        try:
            self._worker.send(process.pid)
            while _reap(process) and process.returncode is None and not self._worker_spoke():
                pass
        finally:
            _end_tree(process)
        self._worker.send(process.returncode)

    def _worker_spoke(self) -> bool:
        """Wait for a message, a signal or a second; `EOFError` when it is time to leave."""
        ready, _, _ = select.select([self._worker.fileno(), self._signals], [], [], 1.0)
        if self._signals in ready:
            os.read(self._signals, 4096)
        # A fork of the worker would hold its end of the connection open, hence the second test.
        if self._dismissed or os.getppid() != self._worker_pid:
            raise EOFError
        return self._worker.fileno() in ready

    def _dismiss(self, *_: object) -> None:
        self._dismissed = True


def _start(arguments: list[str], folder: str, stdin: int, stdout: str, stderr: str) -> Process:
    os.environ["PWD"] = folder
    with Path(stdout).open("ab") as out, Path(stderr).open("ab") as err:
        return subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=stdin,
            stdout=out,
            stderr=err,
            process_group=0,
            # For the user who kills every Python process at once, this one included.
            preexec_fn=lambda: _set_on_linux(_PR_SET_PDEATHSIG, signal.SIGKILL),
        )


def _reap(process: Process) -> bool:
    """Collect the children that have exited, adopted ones too, and say whether any is left."""
    try:
        while (exited := os.waitpid(-1, os.WNOHANG))[0]:
            if exited[0] == process.pid:
                process.returncode = os.waitstatus_to_exitcode(exited[1])
    except ChildProcessError:
        return False
    return True


def _end_tree(process: Process) -> None:
    if _reap(process):
        _signal_descendants(signal.SIGTERM)
        start = time.monotonic()
        # A process stuck on a dead disk survives even SIGKILL; the worker must not wait for it.
        while _reap(process) and (waited := time.monotonic() - start) < 5 * GRACE_SECONDS:
            if waited > GRACE_SECONDS:
                _signal_descendants(signal.SIGKILL)
            time.sleep(0.01)
    # Where orphans cannot be adopted, their group is the only trace of them.
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


def _signal_descendants(number: int) -> None:
    import psutil  # Late, because most runs leave nothing to end.

    for descendant in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            descendant.send_signal(number)


def _set_on_linux(option: int, value: int) -> None:
    if sys.platform == "linux":
        _LIBC.prctl(option, value, 0, 0, 0)


def main(folders: list[str]) -> None:
    # Stay the ancestor of processes that leave their group or lose their parent.
    _set_on_linux(_PR_SET_CHILD_SUBREAPER, 1)
    try:
        with contextlib.suppress(EOFError, ConnectionError):
            Keeper(Connection(sys.stdin.fileno())).serve()
    finally:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1:])
