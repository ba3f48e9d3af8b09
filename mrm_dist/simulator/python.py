"""A Python simulator, called in a child process that is kept between calls."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.files import File, Provided
from mrm_dist.simulator.output import complaint
from mrm_dist.simulator.program import STDERR, STDOUT, Execution, Values
from mrm_dist.simulator.sandbox import Sandbox, Watch, describe_exit, script_command

# Imports do not count toward the timeout, but a study that sets one must not hang in them either.
LOADING_SECONDS = 600.0


@dataclass(frozen=True)
class PythonProgram:
    description: str
    fingerprint: str
    kind: Literal["file", "module", "pickle"]
    source: str | bytes = field(repr=False)
    """The file's name in `root`, the module's name, or the pickled function."""
    name: str
    """Of the function; for a pickle, of the module that it came from."""
    root: Path
    """The folder that the user's own modules are imported from."""
    search_path: tuple[str, ...]
    """The coordinator's `sys.path`, tried after the worker's own."""
    modules: tuple[File, ...] = ()
    provided: Provided = field(default_factory=Provided)

    @property
    def works_on_files(self) -> bool:
        return bool(self.provided.files)

    def coarse_formats(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        return []

    def execute(self, values: Values, folder: Path, sandbox: Sandbox, watch: Watch) -> Execution:
        self.provided.provide(folder)
        request = dict(values), str(folder), str(folder / STDOUT), str(folder / STDERR)
        try:
            if not _idle_child_accepts(request, sandbox, watch):
                sandbox.end()
                if (loading := self._load(folder, sandbox, watch)).error is not None:
                    sandbox.end()
                    return loading
                watch.restart()
                _ask(request, sandbox, watch)
            value, seconds, error, traceback = _receive(sandbox, watch)
        except (EOFError, ConnectionError):
            status = sandbox.wait(watch)
            error = f"the simulator's process {describe_exit(status)}"
            line = complaint(folder, or_last_line=status >= 0)
            return Execution({}, watch.seconds, f"{error}: {line}" if line else error, status)
        if error is not None and error.startswith("FileNotFoundError"):
            error += " (each call runs in a fresh folder; give data files by their full path)"
        return Execution(
            {} if value is None else {LONE_OUTPUT: value}, seconds, error, output=traceback
        )

    def _load(self, folder: Path, sandbox: Sandbox, watch: Watch) -> Execution:
        """Start a child and have it import the function."""
        root = self._root_here(sandbox.scratch)
        own = [] if self.kind == "pickle" else [str(root)]
        search_path = list(dict.fromkeys([*own, *absolute_search_path(), *self.search_path]))
        source = str(root / str(self.source)) if self.kind == "file" else self.source
        streams = folder / STDOUT, folder / STDERR
        sandbox.start(script_command("child.py"), sandbox.scratch, streams, connected=True)
        watch.restart(at_least=LOADING_SECONDS)
        request = search_path, str(root), (self.kind, source, self.name)
        _, _, error, traceback = _ask(request, sandbox, watch)
        if error is not None:
            error = f"cannot load {self.description}: {error}"
        return Execution({}, watch.seconds, error, output=traceback)

    def _root_here(self, scratch: Path) -> Path:
        """The user's own folder if it is as it was, since the code may look for data there."""
        if all(module.is_at_origin() for module in self.modules):
            return self.root
        copy = scratch / "source"
        shutil.rmtree(copy, ignore_errors=True)
        self.provided.provide(copy)
        for module in self.modules:
            if not (copy / module.name).exists():
                module.provide(copy)
        return copy


def absolute_search_path() -> tuple[str, ...]:
    """`sys.path` as it must read in a process with another working folder."""
    return tuple(str(Path(entry).absolute()) for entry in sys.path)


def _idle_child_accepts(request: object, sandbox: Sandbox, watch: Watch) -> bool:
    """False if there is no child, or it died while idle, which is not this point's fault."""
    try:
        _ask(request, sandbox, watch)
    except (EOFError, ConnectionError):
        return False
    return True


def _ask(request: object, sandbox: Sandbox, watch: Watch) -> Any:
    if sandbox.child is None:
        raise EOFError
    sandbox.child.send(request)
    return _receive(sandbox, watch)


def _receive(sandbox: Sandbox, watch: Watch) -> Any:
    assert sandbox.child is not None
    watch.wait_for(sandbox.child, sandbox.channel)
    if not sandbox.child.poll():
        raise EOFError
    return sandbox.child.recv()
