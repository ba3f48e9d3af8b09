"""The process in which a Python simulator is loaded once and called many times.

It is run by its path and imports nothing of the package, so that it starts quickly.

    worker -> child   (search path, folder, recipe)
    child -> worker   a `Reply` with no value, and an error if the function did not load
    worker -> child   (values, outputs, folder, stdout, stderr)
    child -> worker   None, to show that it was alive; then the call's `Reply`
"""

import contextlib
import ctypes
import faulthandler
import importlib
import math
import os
import pickle
import reprlib
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

Function = Callable[..., object]
# The values, the seconds, the error and its traceback. A class of this script would not unpickle.
Reply = tuple[dict[str, float], float, str | None, str]
_DEEPEST = 64  # of containers around a number; a list may hold itself


def evaluate(function: Function, values: Mapping[str, object], outputs: Sequence[str]) -> Reply:
    """Call `function`, and turn whatever is not a number for each output into an error."""
    start = time.perf_counter()
    try:
        found, complaint = read_values(function(**values), outputs)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        return {}, time.perf_counter() - start, *_describe(error)
    return found, time.perf_counter() - start, complaint, ""


def read_values(result: Any, outputs: Sequence[str]) -> tuple[dict[str, float], str | None]:
    """The outputs that a number or a mapping gives, and what is wrong with the others."""
    if len(outputs) == 1 and (value := _as_number(result)) is not None:
        return {outputs[0]: value}, None
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if not hasattr(result, "keys"):
        wanted = "a number" if len(outputs) == 1 else f"a mapping with {', '.join(outputs)}"
        return {}, f"the simulator returned {reprlib.repr(result)}, not {wanted}"
    given = dict(result)
    numbers = {name: _as_number(given[name]) for name in outputs if name in given}
    faults = [
        f"{reprlib.repr(given[name])} for {name}, not a number"
        for name, number in numbers.items()
        if number is None
    ]
    if missing := [name for name in outputs if name not in given]:
        hint = "" if numbers else "; declare each of its outputs as [outputs.NAME]"
        faults.append(f"a mapping of {reprlib.repr(list(given))} without {missing}{hint}")
    found = {name: number for name, number in numbers.items() if number is not None}
    return found, f"the simulator returned {', and '.join(faults)}" if faults else None


def _as_number(result: Any) -> float | None:
    """The number that `result` is, or that it holds alone, as [[3.0]] does."""
    for _ in range(_DEEPEST):
        if hasattr(result, "to_numpy"):  # A data frame would give its headings.
            result = result.to_numpy()
        if hasattr(result, "tolist"):  # A NumPy scalar or an array; a masked element becomes None.
            result = result.tolist()
        if isinstance(result, str | bytes | bytearray | Mapping):
            return None
        try:
            if len(result) != 1:
                return None
            (result,) = result
        except (TypeError, ValueError):
            break
    try:
        value = float(result) if hasattr(result, "__float__") else math.nan
    except (TypeError, ValueError, OverflowError):
        return None
    return None if math.isnan(value) else value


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
        worker.send(({}, 0.0, *_describe(error)))
        return
    worker.send(({}, 0.0, None, ""))
    libc = ctypes.CDLL(None)
    while True:
        values, outputs, folder, *streams = worker.recv()
        worker.send(None)
        _enter(folder)
        for descriptor, path in enumerate(streams, start=1):
            _redirect(descriptor, path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        reply = evaluate(function, values, outputs)
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        libc.fflush(None)  # What compiled code has printed belongs to this call too.
        # On NFS, a folder cannot be removed while one of its files is open.
        for descriptor in (1, 2):
            _redirect(descriptor, os.devnull, os.O_WRONLY)
        worker.send(reply)


def main() -> None:
    worker: Connection[Any, Any] = Connection(os.dup(0))
    _redirect(0, os.devnull, os.O_RDONLY)
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    os.environ.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")  # `fflush` misses Fortran.
    sys.dont_write_bytecode = True
    faulthandler.enable()  # A segfault then shows its line of Python.
    with contextlib.suppress(EOFError, ConnectionError):
        serve(worker)


if __name__ == "__main__":
    main()
