"""Guaranteed bounds and a fast estimate of the failure probability of a slow simulator."""

import importlib
from typing import TYPE_CHECKING, Any

from mrm_dist._version import __version__
from mrm_dist.errors import ContradictionError, InputError, MrmError
from mrm_dist.posix import require_posix as _require_posix

if TYPE_CHECKING:
    from mrm_dist.analysis.bootstrap.correction import Bootstrap
    from mrm_dist.analysis.design import DesignPoint
    from mrm_dist.analysis.ranking import Sensitivity
    from mrm_dist.analysis.whatif import WhatIf
    from mrm_dist.api import Point, Study
    from mrm_dist.problem.design import Design
    from mrm_dist.problem.inputs import Input
    from mrm_dist.problem.model import Problem
    from mrm_dist.problem.outputs import Output
    from mrm_dist.problem.ranges import Parameter
    from mrm_dist.result import Result
    from mrm_dist.store.records import Level

__all__ = [
    "Bootstrap",
    "ContradictionError",
    "Design",
    "DesignPoint",
    "Input",
    "InputError",
    "Level",
    "MrmError",
    "Output",
    "Parameter",
    "Point",
    "Problem",
    "Result",
    "Sensitivity",
    "Study",
    "WhatIf",
    "__version__",
]

# Imported on first use, so that `mrm --help` and simulators' processes start without SciPy.
_HOMES = "store.records", "problem.model", "api"  # The first that has a name gives it.


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_posix()
    homes = (importlib.import_module(f"{__name__}.{home}") for home in _HOMES)
    return next(getattr(home, name) for home in homes if hasattr(home, name))


def __dir__() -> list[str]:
    return __all__
