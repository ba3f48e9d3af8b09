"""A Python simulator, called in a child process that is kept between calls."""

import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from mrm_dist.simulator.decks.files import File, first_replaced
from mrm_dist.simulator.decks.shelf import copy_into
from mrm_dist.simulator.execution import STDERR, STDOUT, Execution
from mrm_dist.simulator.processes.clock import Clock
from mrm_dist.simulator.processes.sandbox import Sandbox, describe_exit, script_command
from mrm_dist.simulator.program import Attempt, Program
from mrm_dist.simulator.reading.excerpts import complaint
from mrm_dist.simulator.reading.signs import NO_SIGNS, Signs

# Imports do not count toward the timeout, but a study that sets one must not hang in them either.
LOADING_SECONDS = 600.0


@dataclass(frozen=True)
class PythonProgram(Program):
    kind: Literal["file", "module", "pickle"]
    source: str | bytes = field(repr=False)
    """The file's name in `root`, the module's name, or the pickled function."""
    name: str
    """Of the function; for a pickle, of the module that it came from."""
    root: Path
    """The folder that the user's own modules are imported from."""
    search_path: tuple[str, ...]
    """The coordinator's `sys.path`, tried after the worker's own."""
    outputs: tuple[str, ...]
    signs: Signs = NO_SIGNS
    modules: tuple[File, ...] = ()

    def execute(self, attempt: Attempt) -> Execution:
        folder, sandbox, clock = attempt.folder, attempt.sandbox, attempt.clock
        paths = map(str, (folder, folder / STDOUT, folder / STDERR))
        request = dict(attempt.values), self.outputs, *paths
        replaced = None
        try:
            if not _idle_child_accepts(request, sandbox, clock):
                sandbox.end()
                replaced = first_replaced(self.installed)
                if (loading := self._load(folder, sandbox, clock)).error is not None:
                    sandbox.end()
                    return loading
                clock.restart()
                sandbox.ask(request, clock)
            values, seconds, error, traceback = sandbox.receive(clock)
        except (EOFError, ConnectionError):
            status = sandbox.wait(clock)
            error = f"the simulator's process {describe_exit(status)}"
            line = complaint(folder, or_last_line=status >= 0)
            return Execution({}, clock.seconds, f"{error}: {line}" if line else error, status)
        if error is not None and error.startswith("FileNotFoundError"):
            error += " (each call runs in a fresh folder; give data files by their full path)"
        seconds = min(seconds, clock.seconds)  # The child's own clock runs on while suspended.
        execution = Execution(values, seconds, error, output=traceback, replaced=replaced)
        return self.signs.judge(execution, attempt) if values else execution

    def _load(self, folder: Path, sandbox: Sandbox, clock: Clock) -> Execution:
        """Start a child and have it import the function."""
        root = self._root_here(sandbox.private)
        own = [] if self.kind == "pickle" else [str(root)]
        search_path = list(dict.fromkeys([*own, *absolute_search_path(), *self.search_path]))
        source = str(root / str(self.source)) if self.kind == "file" else self.source
        streams = folder / STDOUT, folder / STDERR
        sandbox.start(script_command("python/child.py"), sandbox.private, streams, connected=True)
        clock.restart(at_least=LOADING_SECONDS)
        request = search_path, str(root), (self.kind, source, self.name)
        _, _, error, traceback = sandbox.ask(request, clock)
        if error is not None:
            error = f"cannot load {self.description}: {error}"
        return Execution({}, clock.seconds, error, output=traceback)

    def _root_here(self, private: Path) -> Path:
        """The user's own folder if it is as it was, since the code may look for data there."""
        if all(module.is_at_origin() for module in self.modules):
            return self.root
        copy = private / "source"
        shutil.rmtree(copy, ignore_errors=True)
        for name in self.provided.folders:
            (copy / name).mkdir(parents=True, exist_ok=True)
        for file in (*self.modules, *self.provided.files):
            copy_into(copy, file)
        return copy


def absolute_search_path() -> tuple[str, ...]:
    """`sys.path` as it must read in a process with another working folder."""
    return tuple(str(Path(entry).absolute()) for entry in sys.path)


def _idle_child_accepts(request: object, sandbox: Sandbox, clock: Clock) -> bool:
    """False if there is no child, or it died while idle, which is not this point's fault."""
    try:
        sandbox.ask(request, clock)
    except (EOFError, ConnectionError):
        return False
    return True
