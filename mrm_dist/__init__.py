"""Guaranteed bounds and a fast estimate of the failure probability of a monotone simulator."""

import importlib
from typing import TYPE_CHECKING, Any

from mrm_dist._version import __version__
from mrm_dist.errors import ContradictionError, InputError, MrmError

if TYPE_CHECKING:
    from mrm_dist.api import Point, Study
    from mrm_dist.problem.model import Input, Problem
    from mrm_dist.result import Result

__all__ = [
    "ContradictionError",
    "Input",
    "InputError",
    "MrmError",
    "Point",
    "Problem",
    "Result",
    "Study",
    "__version__",
]

# Imported on first use, so that `mrm --help` and simulators' processes start without SciPy.
_HOMES = {
    "Input": "problem.model",
    "Point": "api",
    "Problem": "problem.model",
    "Result": "result",
    "Study": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
