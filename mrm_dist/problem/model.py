"""What is uncertain, and what counts as failure."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import stats

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.families import is_valid
from mrm_dist.problem.laws import Frozen
from mrm_dist.problem.marginal import Marginal

Effect = Literal["increases", "decreases"]
Comparison = Literal["<", "<=", ">", ">="]
Constant = float | int | str | bool

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_RESERVED = ("id", "value", "outcome")  # the columns beside the inputs in an export


@dataclass(frozen=True)
class Input:
    """An uncertain input of the simulator.

    `distribution` is a frozen `scipy.stats` distribution, cut to the range `truncate` if that is
    given. `effect` is what raising this input does to the simulator's output.
    """

    name: str
    distribution: Frozen
    effect: Effect
    truncate: tuple[float, float] | None = None
    _: KW_ONLY
    _written: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        where = f"inputs.{self.name}"
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an input's name must be some text, got {self.name!r}")
        if self.name in _RESERVED:
            raise InputError(f"{where}: {self.name!r} names a column of exports; rename the input")
        if self.effect not in ("increases", "decreases"):
            hint = suggest(str(self.effect), ["increases", "decreases"])
            raise InputError(f"{where}.effect is {self.effect!r}; {hint}")
        object.__setattr__(self, "distribution", _frozen(self.distribution, where))
        if self.truncate is not None:
            object.__setattr__(self, "truncate", _range(self.truncate, where))
        try:
            Marginal(self.distribution, self.truncate)
        except InputError as error:
            raise InputError(f"{where}.truncate = {list(self.truncate or ())} {error}") from None


@dataclass(frozen=True)
class Problem:
    """The inputs, and the failure event: `output when threshold`.

    The simulator receives `constants` as it does the inputs, by keyword.
    """

    inputs: Sequence[Input]
    when: Comparison = "<="
    threshold: float = 0.0
    _: KW_ONLY
    constants: Mapping[str, Constant] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", tuple(self.inputs))
        if not self.inputs or not all(isinstance(item, Input) for item in self.inputs):
            raise InputError(f"inputs must hold at least one Input, got {list(self.inputs)}")
        names = [*self.names, *self.constants]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{repeated[0]!r} names two inputs or constants; rename one")
        if self.when not in _COMPARISONS:
            raise InputError(f"failure.when must be <, <=, > or >=, got {self.when!r}")
        if not isinstance(self.threshold, Real) or not math.isfinite(self.threshold):
            raise InputError(f"failure.threshold must be a finite number, got {self.threshold!r}")
        object.__setattr__(self, "threshold", float(self.threshold))
        constants = {name: _constant(name, value) for name, value in self.constants.items()}
        object.__setattr__(self, "constants", constants)

    @property
    def names(self) -> list[str]:
        """The inputs' names, in order."""
        return [item.name for item in self.inputs]

    def fails(self, value: Any) -> Any:
        """Whether this output of the simulator is a failure."""
        return _COMPARISONS[self.when](value, self.threshold)


def _frozen(distribution: Any, where: str) -> Frozen:
    kinds = stats.rv_continuous | stats.rv_discrete
    if isinstance(distribution, kinds) and not distribution.shapes:
        distribution = distribution()
    if not isinstance(getattr(distribution, "dist", None), kinds):
        raise InputError(
            f"{where} needs a frozen SciPy distribution such as stats.norm(5, 1), "
            f"got {distribution!r}"
        )
    if not is_valid(distribution):
        given = [*distribution.args, *distribution.kwds.values()]
        raise InputError(f"{where}: {distribution.dist.name} does not allow the parameters {given}")
    return distribution


def _range(truncate: Any, where: str) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in truncate)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{where}.truncate must be [low, high] with low < high, got {truncate}")
    return low, high


def _constant(name: str, value: Any) -> Constant:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, Constant) or plain != plain:
        raise InputError(f"constants.{name} must be a number, text, true or false, got {value!r}")
    return plain
