"""The process in which a Python simulator is loaded once and called many times.

It is run by its path and imports nothing of the package, so that it starts quickly.

    worker -> child   (search path, folder, recipe)
    child -> worker   a `Reply` with no value, and an error if the function did not load
    worker -> child   (values, folder, stdout, stderr)
    child -> worker   None, to show that it was alive; then the call's `Reply`
"""

import contextlib
import faulthandler
import importlib
import math
import os
import pickle
import reprlib
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

Function = Callable[..., object]
# The value, the seconds, the error and its traceback. A class of this script would not unpickle.
Reply = tuple[float | None, float, str | None, str]


def evaluate(function: Function, values: Mapping[str, object]) -> Reply:
    """Call `function`, and turn whatever is not a number into an error."""
    start = time.perf_counter()
    try:
        result = function(**values)
        value = _as_number(result)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        return None, time.perf_counter() - start, *_describe(error)
    seconds = time.perf_counter() - start
    if value is None:
        return None, seconds, f"the simulator returned {reprlib.repr(result)}, not a number", ""
    return value, seconds, None, ""


def _as_number(result: Any) -> float | None:
    if hasattr(result, "tolist"):  # A NumPy scalar or an array; a masked element becomes None.
        result = result.tolist()
        while isinstance(result, list) and len(result) == 1:
            result = result[0]
    if not hasattr(result, "__float__") or math.isnan(value := float(result)):
        return None
    return value


def _describe(error: BaseException) -> tuple[str, str]:
    """One line, and the traceback from the user's code down."""
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    report = traceback.TracebackException(type(error), error, frames)
    line = f"{type(error).__name__}: {report}".removesuffix(": ")
    return line, "".join(report.format())


def _load(kind: str, source: Any, name: str) -> Function:
    if kind == "pickle":
        _teach_multiprocessing(module=name)
        function: Function = pickle.loads(source)
    else:
        module = _import_file(Path(source)) if kind == "file" else importlib.import_module(source)
        function = getattr(module, name)
    return function


def _import_file(path: Path) -> ModuleType:
    # Under its own name where that is free, so that `multiprocessing` finds its functions.
    name = f"_mrm_{path.stem}" if path.stem in sys.modules else path.stem
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _teach_multiprocessing(module: str) -> None:
    """Let a pool take the functions of `module`, which came by value and cannot be imported."""
    import cloudpickle

    def reduce(_: object, item: object) -> Any:
        if isinstance(item, FunctionType | type) and item.__module__ in (module, "__main__"):
            return pickle.loads, (cloudpickle.dumps(item),)
        return NotImplemented

    ForkingPickler.reducer_override = reduce  # type: ignore[method-assign]


def _redirect(descriptor: int, path: str, flags: int) -> None:
    opened = os.open(path, flags, 0o666)
    os.dup2(opened, descriptor)
    os.close(opened)


def _enter(folder: str) -> None:
    os.chdir(folder)
    os.environ["PWD"] = folder


def serve(worker: "Connection[Any, Any]") -> None:
    sys.path[:], folder, recipe = worker.recv()
    try:
        with contextlib.suppress(OSError):  # The study's folder may not exist on this host.
            _enter(folder)
        function = _load(*recipe)
    except BaseException as error:
        worker.send((None, 0.0, *_describe(error)))
        return
    worker.send((None, 0.0, None, ""))
    while True:
        values, folder, *streams = worker.recv()
        worker.send(None)
        _enter(folder)
        for descriptor, path in enumerate(streams, start=1):
            _redirect(descriptor, path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        reply = evaluate(function, values)
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        # On NFS, a folder cannot be removed while one of its files is open.
        for descriptor in (1, 2):
            _redirect(descriptor, os.devnull, os.O_WRONLY)
        worker.send(reply)


def main() -> None:
    worker: Connection[Any, Any] = Connection(os.dup(0))
    _redirect(0, os.devnull, os.O_RDONLY)
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    sys.dont_write_bytecode = True
    faulthandler.enable()  # A segfault then shows its line of Python.
    with contextlib.suppress(EOFError, ConnectionError):
        serve(worker)


if __name__ == "__main__":
    main()
