"""Executes points on one worker."""

import contextlib
import os
import shutil
import signal
import threading
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from mrm_dist.simulator.decks.shelf import Shelf
from mrm_dist.simulator.execution import Execution, RunError, Values, tidy
from mrm_dist.simulator.processes import folders
from mrm_dist.simulator.processes.clock import CancelledError, Clock
from mrm_dist.simulator.processes.sandbox import Sandbox, if_usable
from mrm_dist.simulator.program import Attempt, Program
from mrm_dist.simulator.reading.excerpts import end_of_output

# A batch system ends a job by signalling all its processes, and the simulator may be the first to
# go. That is not the point's fault, so the error waits this long for the worker to go too.
SHUTDOWN_SECONDS = 3.0
_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)


@dataclass(frozen=True)
class Simulator:
    """A program and how to run it: all that a worker needs."""

    program: Program
    timeout: float | None = None
    """In seconds."""
    cores: int = 1
    keep: Literal["errors", "all", "none"] = "errors"
    runs: Path | None = None
    """Where run folders go, on the hosts that can write there; elsewhere they are temporary."""
    tasks: int = 1
    """The MPI ranks of one call, each with `cores` cores."""
    remarks: bool = False
    """Whether executions show what each pattern matched, at the cost of searching whole files."""
    scratch: str | None = None
    """Where calls run instead of `runs`, before each worker expands the variables in it."""
    gpus: int = 0
    """For each call. Whoever starts the workers gives each its own."""

    def scratch_here(self, variables: Mapping[str, str] = os.environ) -> Path | None:
        """`scratch` on this host; `RunError`, with the cause and the cure, if it cannot be used."""
        if self.scratch is None:
            return None
        study_folder = (self.runs.parent if self.runs else Path()).absolute()
        return folders.find_scratch(self.scratch, study_folder, variables)


class Runner:
    """Runs a simulator outside this process. Threads may share it; each gets its own sandbox."""

    def __init__(self, simulator: Simulator, variables: Mapping[str, str] | None = None) -> None:
        """Its calls get `variables`, such as their slot and GPUs, besides this process's own."""
        self.simulator = simulator
        self._variables = ChainMap(dict(variables or {}), os.environ)
        self._runs = None if simulator.runs is None else simulator.runs.absolute()
        on_files = simulator.program.works_on_files or simulator.keep == "all"
        self._runs_in_place = self._runs if on_files and simulator.scratch is None else None
        """Where calls run if they can, so that a kept folder need not be moved."""
        self._changed = threading.Condition()
        self._idle: list[Sandbox] = []
        self._busy = 0
        self._closed = False
        self._has_answered = False

    def run(
        self, values: Values, label: str, cancelled: Callable[[], bool] = lambda: False
    ) -> Execution:
        """Execute one point, in a folder whose name starts with `label`.

        The simulator's faults are returned, never raised. Once `cancelled` gives true, the run's
        processes are ended and its error is "cancelled".
        """
        clock = Clock(self.simulator.timeout, lambda: self._closed or cancelled())
        try:
            clock.check_cancelled()
            with self._sandbox(self.simulator.scratch_here(self._variables)) as sandbox:
                return self._run_in(sandbox, values, label, clock)
        except RunError as error:
            return tidy(Execution({}, clock.seconds, str(error)))
        except OSError as error:
            return tidy(Execution({}, clock.seconds, f"cannot prepare the run: {error}"))

    def close(self) -> None:
        """Cancel the runs under way, and return when no process is left."""
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: self._busy == 0)
            while self._idle:
                self._idle.pop().close()
        if self._runs is not None:
            with contextlib.suppress(OSError):  # It stays unless it is empty.
                self._runs.rmdir()

    def _run_in(self, sandbox: Sandbox, values: Values, label: str, clock: Clock) -> Execution:
        keep = self.simulator.keep
        folder = folders.create(label, self._runs_in_place, sandbox.private)
        shelf = Shelf(sandbox.shelf_in(folder.parent), clock.check_cancelled)
        remarks: list[str] | None = [] if self.simulator.remarks else None
        attempt = Attempt(
            values, folder, sandbox, clock, remarks, None if self._has_answered else []
        )
        try:
            execution = self._execute(attempt, shelf)
        except BaseException:
            sandbox.end()
            shelf.take_back()
            shutil.rmtree(folder, ignore_errors=True)
            raise
        unchanged = shelf.take_back()
        if keep == "all" or (keep == "errors" and execution.error is not None):
            kept = folders.keep(folder, self._runs, values, execution, unchanged)
            return replace(execution, folder=None if kept is None else str(kept))
        shutil.rmtree(folder, ignore_errors=True)
        return execution

    def _execute(self, attempt: Attempt, shelf: Shelf) -> Execution:
        program, sandbox, clock = self.simulator.program, attempt.sandbox, attempt.clock
        try:
            shelf.furnish(attempt.folder, program.provided)
            clock.restart()
            execution = program.execute(attempt)
        except CancelledError:
            raise
        except (RunError, OSError) as error:
            execution = Execution({}, clock.seconds, str(error))
            sandbox.end()
        if self.simulator.scratch is not None and (
            full := folders.lack_of_room(sandbox.private.parent)
        ):
            # Many solvers ignore a failed write, and leave an earlier number as their last.
            execution = replace(execution, values={}, error=full)
        execution = replace(execution, remarks=attempt.remarks or [], choices=attempt.choices or [])
        if execution.error is None:
            self._has_answered = True
            return execution
        if execution.exit_status in _TERMINATED or not sandbox.usable:
            clock.pause(SHUTDOWN_SECONDS)
        output = "\n".join(filter(None, (end_of_output(attempt.folder), execution.output)))
        return tidy(replace(execution, output=output))

    @contextlib.contextmanager
    def _sandbox(self, scratch: Path | None) -> Iterator[Sandbox]:
        with self._changed:
            if self._closed:
                raise CancelledError("cancelled")
            self._busy += 1
            sandbox = self._idle.pop() if self._idle else None
        try:
            sandbox = if_usable(sandbox)
            shape = self.simulator.tasks, self.simulator.cores
            sandbox = sandbox or Sandbox(*shape, scratch, self._runs_in_place, self._variables)
            yield sandbox
        finally:
            with self._changed:
                if sandbox is not None:
                    self._idle.append(sandbox)
                self._busy -= 1
                self._changed.notify_all()
