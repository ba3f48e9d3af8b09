"""The worker's side of a keeper: start a process, wait for it, end it."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Pipe
from multiprocessing.reduction import send_handle
from pathlib import Path
from typing import Any

from mrm_dist.simulator.execution import RunError
from mrm_dist.simulator.processes.clock import Channel, Clock
from mrm_dist.simulator.processes.environment import environment_of_call


class Sandbox:
    """Runs one process tree at a time, none of which outlives this process. For one thread."""

    def __init__(
        self,
        tasks: int = 1,
        cores: int = 1,
        scratch: Path | None = None,
        runs: Path | None = None,
        variables: Mapping[str, str] = os.environ,
    ) -> None:
        """Its private folder is in `scratch`, or else temporary. It may have a shelf in `runs`."""
        self.tasks, self.cores = tasks, cores
        self._annex: Sandbox | None = None
        self._pid: int | None = None
        self.child: Channel | None = None
        """Leads to the standard input of the running process, if it was started `connected`."""
        self.private = Path(tempfile.mkdtemp(prefix="mrm-", dir=scratch))
        self._shelf = f".copies-{secrets.token_hex(8)}"
        self._folders = [self.private, *([self.shelf_in(runs)] if runs else [])]
        self.channel, theirs = Pipe()
        with theirs:
            self._keeper = subprocess.Popen(
                [*script_command("processes/keeper.py"), *self._folders],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=environment_of_call(variables, tasks, cores, self.private),
                start_new_session=True,  # Out of reach of the terminal's Ctrl-C.
            )
        try:
            self.channel.recv()
        except EOFError:
            self.close()
            raise OSError("the process that watches over the simulator did not start") from None

    @property
    def usable(self) -> bool:
        return self._keeper.poll() is None and self.private.is_dir()

    def shelf_in(self, folder: Path) -> Path:
        """Where its copies of large files wait, between runs that are in `folder`."""
        return folder / self._shelf

    def annex(self) -> "Sandbox":
        """A second sandbox that ends with this one, for a process that stays beside its own."""
        self._annex = if_usable(self._annex) or Sandbox(scratch=self.private)
        return self._annex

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

    def ask(self, request: object, clock: Clock) -> Any:
        """The answer of a `connected` process; `EOFError` or `ConnectionError` if there is none."""
        if self.child is None:
            raise EOFError
        self.child.send(request)
        return self.receive(clock)

    def receive(self, clock: Clock) -> Any:
        assert self.child is not None
        clock.wait_for(self.child, self.channel)
        if not self.child.poll():
            raise EOFError
        return self.child.recv()

    def wait(self, clock: Clock) -> int:
        """The exit status of the process, once all that it started is gone too."""
        clock.wait_for(self.channel)
        try:
            status: int = self.channel.recv()
        except (EOFError, OSError):
            raise self._keeper_lost() from None
        self._forget_process()
        return status

    def end(self) -> None:
        """End the running process, if there is one, and all that it started."""
        if self._annex is not None:
            self._annex.end()
        if self._pid is not None:
            try:
                self.channel.send(None)
                self.channel.recv()
            except (EOFError, OSError):
                self._keeper_lost()
        self._forget_process()

    def close(self) -> None:
        if self._annex is not None:
            self._annex.close()
        if self.child is not None:
            # An idle child leaves by itself on a hang-up, which lets its exit handlers run.
            self.child.close()
            self.channel.poll(1.0)
        self.channel.close()
        self._keeper.wait()
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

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


def if_usable(sandbox: Sandbox | None) -> Sandbox | None:
    """`sandbox`, unless it has lost its keeper or its folder, in which case it is closed."""
    if sandbox is None or sandbox.usable:
        return sandbox
    sandbox.close()
    return None


def script_command(name: str) -> list[str]:
    """Runs a module of `simulator/` by its path, which spares it the import of the package."""
    return [sys.executable, "-P", str(Path(__file__).parents[1] / name)]


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"
