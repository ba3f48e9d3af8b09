"""One uncertain input."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from scipy import stats

from mrm_dist.errors import InputError, prefixed
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.families import SEED, seeds
from mrm_dist.problem.laws import FAMILY, Derived, Frozen, is_valid
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.nataf import Expansion, expand
from mrm_dist.problem.newer import converted, is_newer
from mrm_dist.problem.terms import (
    Effect,
    checked_effect,
    checked_key,
    checked_range,
)

NO_EFFECT = "a seed has none: a larger one is no safer than a smaller. Take the effect away"


@dataclass(frozen=True)
class Input:
    """An uncertain input of the simulator.

    `distribution` is one of SciPy's: a frozen one such as `stats.norm(5, 1)`, a newer one such as
    `stats.Mixture`, or a `gaussian_kde`. It is cut to the range `truncate` if that is given.
    `effect` is what raising this input does to the simulator's output; it may be left out if every
    `Output` names this input. `unit` and `description` are only shown.

    For an input that depends on others or on parameters, `distribution` is a function that takes
    those by name and returns the frozen distribution, such as `lambda R: stats.norm(R / 2, 1)`.
    """

    name: str
    distribution: Frozen
    effect: Effect | None = None
    truncate: tuple[float, float] | None = None
    _: KW_ONLY
    unit: str | None = None
    description: str | None = None
    _written: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        where = checked_key(self, "input", reserved=(LONE_OUTPUT,))
        if self.effect is not None and self._is_seed:
            raise InputError(f"{where}.effect is given, but {NO_EFFECT}")
        if self.effect is not None:
            object.__setattr__(self, "effect", checked_effect(self.effect, f"{where}.effect"))
        if self.truncate is not None:
            object.__setattr__(self, "truncate", checked_range(self.truncate, f"{where}.truncate"))
        if not self.given:
            object.__setattr__(self, "distribution", _frozen(self.distribution, where))
            self._marginal({})

    @classmethod
    def seed(cls, name: str, *, description: str | None = None) -> "Input":
        """For a simulator's own random numbers: a fresh integer from 1 to 2³¹ - 1 for each call."""
        return cls(name, seeds(), description=description, _written={"distribution": SEED})

    @property
    def _is_seed(self) -> bool:
        return self._written is not None and self._written["distribution"] == SEED

    @cached_property
    def given(self) -> tuple[str, ...]:
        """The names of the inputs that its distribution is a function of."""
        if not callable(self.distribution) or isinstance(
            self.distribution, FAMILY | stats.gaussian_kde
        ):
            return ()
        arguments = inspect.signature(self.distribution).parameters.values()
        named = (a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
        return tuple(argument.name for argument in named if argument.default is argument.empty)

    @cached_property
    def _of_values(self) -> Expansion:
        return expand(self._marginal({}), ranks=False)

    @cached_property
    def _of_ranks(self) -> Expansion:
        return expand(self._marginal({}), ranks=True)

    @cached_property
    def _given_values(self) -> Callable[..., Marginal]:
        """Of the values of `given`. It remembers, since SciPy is slow to freeze a distribution."""
        return lru_cache(maxsize=1024)(
            lambda *values: self._marginal(dict(zip(self.given, values, strict=True)))
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_given_values"}

    def _marginal(self, parents: Mapping[str, float]) -> Marginal:
        frozen, where = self.distribution, f"inputs.{self.name}"
        at = "".join(f", given {name} = {value:.6g}" for name, value in parents.items())
        if parents:
            try:
                frozen = self.distribution(**parents)
            except InputError as error:
                raise InputError(f"{where}{at}: {error}") from None
            except (ArithmeticError, LookupError, ValueError) as error:
                raise InputError(f"{where}{at}: its function raised {error!r}") from error
            frozen = _frozen(frozen, f"{where}{at}")
        try:
            return Marginal(frozen, self.truncate)
        except InputError as error:
            raise InputError(
                f"{where}.truncate = {list(self.truncate or ())} {error}{at}"
            ) from None


def _frozen(distribution: Any, where: str) -> Frozen:
    if isinstance(distribution, Derived):
        return distribution
    if is_newer(distribution):
        with prefixed(f"{where}: "):
            return converted(distribution)
    if isinstance(distribution, FAMILY) and not distribution.shapes:
        distribution = distribution()
    if not isinstance(getattr(distribution, "dist", None), FAMILY):
        raise InputError(
            f"{where}: this needs a frozen SciPy distribution such as stats.norm(5, 1), "
            f"got {distribution!r}"
        )
    if not is_valid(distribution):
        given = [*distribution.args, *distribution.kwds.values()]
        raise InputError(f"{where}: {distribution.dist.name} does not allow the parameters {given}")
    return distribution
