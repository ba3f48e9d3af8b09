"""A simulator given as a function object: a lambda, or one from a notebook or a script."""

import contextlib
import functools
import inspect
import keyword
import sys
import threading
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from mrm_dist.errors import InputError, suggest
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.execution import Execution, Values, tidy
from mrm_dist.simulator.fingerprints import fingerprint_of
from mrm_dist.simulator.python.child import Function, evaluate
from mrm_dist.simulator.python.imports import is_library
from mrm_dist.simulator.python.interpreter import PythonProgram, absolute_search_path

_PICKLING = threading.Lock()  # Cloudpickle's registry of modules is global.


def call_here(
    function: Function, values: Values, outputs: Sequence[str] = (LONE_OUTPUT,)
) -> Execution:
    """Call `function` in this process. All but `KeyboardInterrupt` becomes the call's error."""
    found, seconds, error, traceback = evaluate(function, values, outputs)
    return tidy(Execution(found, seconds, error, output=traceback))


def check_signature(function: Function, names: Sequence[str]) -> None:
    """Refuse a function that cannot be called with `names` as keyword arguments."""
    if not callable(function):
        raise InputError(f"simulator: expected a function, got {function!r}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # Compiled functions may not tell.
    if problem := signature_problem(signature, names):
        raise InputError(f"simulator: {_name(function)} {problem}")


def signature_problem(signature: inspect.Signature, names: Sequence[str]) -> str | None:
    """Why `names` cannot be this signature's keyword arguments, as the end of a sentence."""
    parameters = signature.parameters.values()
    keywords = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    unknown = [name for name in names if name not in keywords]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        if odd := [name for name in unknown if _as_parameter(name) != name]:
            return (
                f"cannot have a parameter {odd[0]!r}, as Python does not spell names so; rename it "
                f"{_as_parameter(odd[0])!r}, or take **inputs and read inputs[{odd[0]!r}]"
            )
        return (
            f"has no parameter {unknown[0]!r}; it is called with the inputs and constants as "
            f"keyword arguments, so it must take ({', '.join(names)})"
        )
    for p in parameters:
        if p.default is p.empty and p.kind is p.POSITIONAL_ONLY:
            return f"takes {p.name!r} by position only, but is called with keyword arguments"
        if p.default is p.empty and p.name in keywords and p.name not in names:
            return f"needs {p.name!r}, which is no input or constant; {suggest(p.name, names)}"
    return None


def _as_parameter(name: str) -> str:
    """The nearest name that a parameter can have. Python reads a micro sign as a mu, and so on."""
    word = "".join(
        c if f"_{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", name)
    )
    if keyword.iskeyword(word):
        return f"{word}_"
    return word if word.isidentifier() else f"_{word}"


def function_program(
    function: Function, names: Sequence[str], outputs: Sequence[str] = (LONE_OUTPUT,)
) -> PythonProgram:
    """`function` as it is now, with the globals that it uses, ready to run elsewhere."""
    check_signature(function, names)
    module = getattr(_underlying(function), "__module__", None) or "__main__"
    try:
        pickled = _pickle(function, sys.modules.get(module))
    except Exception as error:
        raise InputError(
            f"simulator: {_name(function)} cannot be sent to a worker: {error}; "
            "open files, connections and locks inside the function"
        ) from None
    return PythonProgram(
        description=_name(function),
        fingerprint=fingerprint_of(_identity(function)),
        kind="pickle",
        source=pickled,
        name=module,
        root=Path.cwd(),
        search_path=absolute_search_path(),
        outputs=tuple(outputs),
    )


def _pickle(function: Function, module: ModuleType | None) -> bytes:
    """By value if the module is the user's own, which a worker may be unable to import."""
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        if module is not None and _is_users_own(module) and module.__name__ not in registered:
            # With a global that cannot be pickled, importing the module is the only way left.
            with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
                return bytes(cloudpickle.dumps(function))
        return bytes(cloudpickle.dumps(function))


def _is_users_own(module: ModuleType) -> bool:
    path = Path(getattr(module, "__file__", None) or "")
    return path.suffix == ".py" and not is_library(module.__name__, path)


def _underlying(function: Any) -> Any:
    """The function or class whose code a partial, a method or a callable object runs."""
    while isinstance(function, functools.partial):
        function = function.func
    function = inspect.unwrap(getattr(function, "__func__", function))
    return function if hasattr(function, "__name__") else type(function)


def _name(function: Function) -> str:
    return str(_underlying(function).__name__)


def _identity(function: Function) -> object:
    """What tells this code from other code. A pickle would differ from one process to the next."""
    underlying = _underlying(function)
    # The source of a lambda is its whole line, with whatever else stands there.
    if underlying.__name__ != "<lambda>":
        with contextlib.suppress(OSError, TypeError):
            return inspect.getsource(underlying)
    return _constant_identity(getattr(underlying, "__code__", underlying.__name__))


def _constant_identity(constant: object) -> object:
    if isinstance(constant, CodeType):
        inner = [_constant_identity(item) for item in constant.co_consts]
        return constant.co_code, constant.co_names, constant.co_varnames, inner
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)
