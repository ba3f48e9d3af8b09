"""What is uncertain, and what counts as failure."""

import inspect
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import stats

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.correlation import Correlation, checked_pairs
from mrm_dist.problem.dependence import check_dependence
from mrm_dist.problem.families import is_valid
from mrm_dist.problem.laws import Frozen
from mrm_dist.problem.marginal import Marginal

Effect = Literal["increases", "decreases"]
Comparison = Literal["<", "<=", ">", ">="]
Constant = float | int | str | bool

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FAMILY = stats.rv_continuous | stats.rv_discrete
_RESERVED = ("id", "value", "outcome")  # the columns beside the inputs in an export


@dataclass(frozen=True)
class Input:
    """An uncertain input of the simulator.

    `distribution` is a frozen `scipy.stats` distribution, cut to the range `truncate` if that is
    given. `effect` is what raising this input does to the simulator's output.

    For an input that depends on others, `distribution` is a function that takes those by name and
    returns the frozen distribution, such as `lambda R: stats.norm(R / 2, 1)`.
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
        if self.truncate is not None:
            object.__setattr__(self, "truncate", _range(self.truncate, where))
        if not self.given:
            object.__setattr__(self, "distribution", _frozen(self.distribution, where))
            self._marginal({})

    @cached_property
    def given(self) -> tuple[str, ...]:
        """The names of the inputs that its distribution is a function of."""
        if not callable(self.distribution) or isinstance(self.distribution, _FAMILY):
            return ()
        arguments = inspect.signature(self.distribution).parameters.values()
        named = (a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
        return tuple(argument.name for argument in named if argument.default is argument.empty)

    def _marginal(self, parents: Mapping[str, float]) -> Marginal:
        frozen, where = self.distribution, f"inputs.{self.name}"
        at = "".join(f", given {name} = {value:.6g}" for name, value in parents.items())
        if parents:
            try:
                frozen = self.distribution(**parents)
            except (ArithmeticError, LookupError, ValueError) as error:
                raise InputError(f"{where}{at}: its function raised {error!r}") from error
            frozen = _frozen(frozen, f"{where}{at}")
        try:
            return Marginal(frozen, self.truncate)
        except InputError as error:
            raise InputError(
                f"{where}.truncate = {list(self.truncate or ())} {error}{at}"
            ) from None


@dataclass(frozen=True)
class Problem:
    """The inputs, and the failure event: `output when threshold`.

    The simulator receives `constants` as it does the inputs, by keyword. `correlation` joins
    inputs by a Gaussian copula, as in `{("Q", "Zv"): 0.4}`.
    """

    inputs: Sequence[Input]
    when: Comparison = "<="
    threshold: float = 0.0
    _: KW_ONLY
    constants: Mapping[str, Constant] = field(default_factory=dict)
    correlation: Correlation = field(default_factory=dict)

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
        object.__setattr__(self, "correlation", checked_pairs(self.correlation, self.names))
        if self.correlation or any(item.given for item in self.inputs):
            check_dependence(self)

    @property
    def names(self) -> list[str]:
        """The inputs' names, in order."""
        return [item.name for item in self.inputs]

    def fails(self, value: Any) -> Any:
        """Whether this output of the simulator is a failure."""
        return _COMPARISONS[self.when](value, self.threshold)


def _frozen(distribution: Any, where: str) -> Frozen:
    if isinstance(distribution, _FAMILY) and not distribution.shapes:
        distribution = distribution()
    if not isinstance(getattr(distribution, "dist", None), _FAMILY):
        raise InputError(
            f"{where}: this needs a frozen SciPy distribution such as stats.norm(5, 1), "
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
