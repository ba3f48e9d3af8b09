"""What the cheapest design must meet."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from mrm_dist.errors import InputError, prefixed, suggest
from mrm_dist.problem.arithmetic import Arithmetic
from mrm_dist.problem.outputs import finite
from mrm_dist.problem.ranges import Parameter, spread

Formula = Callable[..., float] | str
Targets = float | Mapping[str, float]

_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class Design:
    """Seek the values of the parameters that `minimise` a cost, and meet a target.

    The target is a `probability` of failure or a `reliability_index`: one number for the system,
    or a mapping by output. The cost and each of `subject_to`, which must be at least 0, take
    parameters and constants by name. They may also be text, as in a study file.
    """

    minimise: Formula | None = None
    _: KW_ONLY
    probability: Targets | None = None
    reliability_index: Targets | None = None
    subject_to: Sequence[Formula] = ()
    minimize: InitVar[Formula | None] = None

    def __post_init__(self, minimize: Formula | None) -> None:
        if (self.minimise is None) == (minimize is None):
            raise InputError('design needs one cost, as in minimise = "b * h"')
        if (self.probability is None) == (self.reliability_index is None):
            raise InputError("design needs one target: either probability or reliability_index")
        lone = isinstance(self.subject_to, str) or not isinstance(self.subject_to, Sequence)
        object.__setattr__(self, "subject_to", (self.subject_to,) if lone else (*self.subject_to,))
        object.__setattr__(self, "minimise", self.minimise if minimize is None else minimize)


class Brief:
    """A design as it applies to one problem. Its functions take the parameters' values."""

    def __init__(
        self,
        design: Design,
        parameters: Sequence[Parameter],
        constants: Mapping[str, Any],
        outputs: Sequence[str],
    ) -> None:
        self.targets = _targets(design, outputs)  # probabilities by output, or under "" for all
        self.cost = _Function("design.minimise", design.minimise, parameters, constants)
        self.constraints = [
            _Function(f"design.subject_to[{index}]", given, parameters, constants, comparison=True)
            for index, given in enumerate(design.subject_to)
        ]
        given = {key: getattr(design, key) for key in ("probability", "reliability_index")}
        self.table = {
            "minimise": self.cost.stored,
            **{key: _plain(target) for key, target in given.items() if target is not None},
            "subject_to": [function.stored for function in self.constraints],
        }
        if not any(function.lost for function in self.constraints):
            self._check_room(parameters)

    def slack(self, values: Mapping[str, float]) -> float:
        """Of the tightest constraint, as a share of how much that varies over the ranges."""
        return min((each(values) / each.scale for each in self.constraints), default=1.0)

    def _check_room(self, parameters: Sequence[Parameter]) -> None:
        tried = sorted(spread(parameters), key=self.slack, reverse=True)
        lows, highs = np.transpose([parameter.range for parameter in parameters])

        def shortfall(shares: Any) -> float:
            values = (lows + shares * (highs - lows)).clip(lows, highs).tolist()
            return max(-self.slack(dict(zip(tried[0], values, strict=True))), 0.0)

        starts = ((np.array([*at.values()]) - lows) / (highs - lows) for at in tried[:8])
        box = [(0, 1)] * len(lows)
        ends = (minimize(shortfall, at, method="SLSQP", bounds=box, tol=1e-12) for at in starts)
        if self.slack(tried[0]) < 0 and all(end.fun > 1e-4 for end in ends):
            raise InputError("design.subject_to leaves no values of the parameters in their ranges")


class _Function:
    """One that was defined in Python is stored as some of its values, to tell if it changes."""

    def __init__(
        self,
        key: str,
        given: Any,
        parameters: Sequence[Parameter],
        constants: Mapping[str, Any],
        *,
        comparison: bool = False,
    ) -> None:
        self._key, self._constants, self._function = key, constants, given
        self.stored, self.scale = given, 1.0
        self.lost = isinstance(given, Mapping) and "python" in given
        if self.lost:
            return
        names = [parameter.name for parameter in parameters]
        if isinstance(given, str):
            with prefixed(f"{key} "):
                known = [*names, *numerical(constants)]
                self._function = Arithmetic(given, known, comparison=comparison)
        self._names = _arguments(key, self._function, [*names, *constants])
        values = [*map(self, spread(parameters))]
        self.scale = max(values) - min(values) or 1.0
        if not isinstance(given, str):
            self.stored = {"python": [min(values), math.fsum(values) / len(values), max(values)]}

    def __call__(self, values: Mapping[str, float]) -> float:
        if self.lost:
            raise InputError(
                f"{self._key} was defined in Python and cannot be stored; open the study with "
                "Study(problem, store=...), or by its study file"
            )
        known = {**self._constants, **values}
        try:
            found = self._function(**{name: known[name] for name in self._names})
            if math.isfinite(found) and not isinstance(found, bool | np.bool_):
                return float(found)
            fault = f"gives {found!r}, and must give a finite number"
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            fault = f"raises {error!r}"
        at = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        raise InputError(f"{self._key} at {at} {fault}")


def numerical(constants: Mapping[str, Any]) -> list[str]:
    return [name for name, value in constants.items() if not isinstance(value, str | bool)]


def _arguments(key: str, function: Any, known: list[str]) -> list[str]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{key} must be arithmetic or a function, got {function!r}") from None
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        return known
    for argument in arguments:
        if argument.name not in known and argument.default is argument.empty:
            raise InputError(
                f"{key} takes {argument.name!r}, which is no parameter or constant; "
                f"{suggest(argument.name, known)}"
            )
    return [argument.name for argument in arguments if argument.name in known]


def _plain(target: Targets) -> Targets:
    if isinstance(target, Mapping):
        return {name: float(number) for name, number in target.items()}
    return float(target)


def _targets(design: Design, outputs: Sequence[str]) -> dict[str, float]:
    by_index = design.probability is None
    key = "design.reliability_index" if by_index else "design.probability"
    given = design.reliability_index if by_index else design.probability
    if isinstance(given, Mapping):
        for name in (name for name in given or [""] if name not in outputs):
            hint = suggest(str(name), outputs) if outputs else "give one number for the lone output"
            raise InputError(f"{key}: {name!r} is not an output; {hint}")
    found = {}
    for name, target in (given if isinstance(given, Mapping) else {"": given}).items():
        number = finite(target, where := f"{key}.{name}" if name else key)
        found[name] = float(ndtr(-number)) if by_index else number
        if not _LEAST_PROBABILITY <= found[name] <= 0.5:
            span = "0 to 7, as in 3.8" if by_index else f"{_LEAST_PROBABILITY:g} to 0.5, as in 1e-3"
            raise InputError(f"{where} must be from {span}, got {number:.12g}")
    return found
