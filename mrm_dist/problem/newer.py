"""SciPy's newer random variables and its kernel density, as distributions that can be stored.

SciPy has no public way to take `2 * X + 1` apart, so this reads private attributes. What it finds
is therefore compared with the original, which is used as it is if the two differ.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from mrm_dist.errors import InputError
from mrm_dist.problem.laws import (
    Derived,
    Frozen,
    Law,
    by_quantiles,
    checked_law,
    is_discrete,
    parameters,
)
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.mixtures import KernelDensity, Mixture
from mrm_dist.problem.transforms import OrderStatistic, Transformed

_SHARES = 0.001, 0.1, 0.4, 0.7, 0.999
_CLASSIC: dict[str, Callable[[Any], Frozen]] = {
    "StandardNormal": lambda _: stats.norm(),
    "Normal": lambda x: stats.norm(float(x.mu), float(x.sigma)),
    "Uniform": lambda x: stats.uniform(float(x.a), float(x.b - x.a)),
    "Logistic": lambda _: stats.logistic(),
    "Binomial": lambda x: stats.binom(float(x.n), float(x.p)),
}


def is_newer(given: Any) -> bool:
    variable = hasattr(given, "iccdf") and not isinstance(given, type)
    return variable or isinstance(given, stats.gaussian_kde)


def converted(given: Any) -> Frozen:
    if isinstance(given, stats.gaussian_kde):
        if given.d != 1:
            raise InputError(
                f"this gaussian_kde has {given.d} dimensions; give each input its own, and join "
                "them by a correlation"
            )
        return KernelDensity(given.dataset[0], given.weights, math.sqrt(given.covariance[0, 0]))
    with warnings.catch_warnings(action="ignore"):
        if np.ndim(ends := given.support()) > 1 or np.isnan(ends).any():
            raise InputError(f"{given} is not one distribution with valid parameters")
        with suppress(AttributeError, LookupError, TypeError, ValueError, InputError):
            if _agrees(found := _taken_apart(given), given):
                return found
        if hasattr(given, "pmf") and given.pmf(given.median()) > 0:
            raise InputError(f"give the discrete {given} as a scipy.stats.rv_discrete")
    return _AsItIs(given)


def _agrees(found: Frozen, given: Any) -> bool:
    marginal = Marginal(found)
    values = np.array([marginal.quantile(share) for share in _SHARES], float)
    return bool(np.allclose(marginal.tail(values), given.cdf(values), rtol=1e-6, atol=0))


def _taken_apart(given: Any) -> Frozen:
    kind = type(given).__name__
    if kind in _CLASSIC:
        return _CLASSIC[kind](given)
    if kind == "Mixture":
        return Mixture([_part(part) for part in given.components], given.weights.tolist())
    if kind == "CustomDistribution":  # `make_distribution` lends it the methods of a family.
        owners = (getattr(method, "__self__", None) for method in vars(type(given)).values())
        family = {o for o in owners if isinstance(o, stats.rv_continuous | stats.rv_discrete)}.pop()
        return family(**{key: float(value) for key, value in given._original_parameters.items()})
    of = _part(given._dist)
    if kind == "TruncatedDistribution":
        return Mixture([of.within(float(given.lb), float(given.ub)) or of], [1.0])
    if kind == "ShiftedScaledDistribution":
        return _linear(of, float(given.loc), float(given.scale))
    if kind == "OrderStatisticDistribution":
        return OrderStatistic(of, float(given.r), float(given.n))
    return _folded(of) if kind == "FoldedDistribution" else _monotone(of, given._g)


def _part(given: Any) -> Marginal:
    if is_discrete(found := _taken_apart(given)):
        raise TypeError
    return Marginal(found)


def _linear(of: Marginal, shift: float, factor: float) -> Frozen:
    if isinstance(of.frozen, Derived) or factor < 0 or of.truncate:
        return Transformed(of, "linear", shift=shift, factor=factor)
    *shapes, loc, scale = parameters(of.frozen).values()
    return of.frozen.dist(*shapes, shift + factor * loc, factor * scale)


def _folded(of: Marginal) -> Frozen:
    sides = {1.0: of.within(0, math.inf), -1.0: of.within(-math.inf, 0)}
    parts = {sign: side for sign, side in sides.items() if side}
    turned = [
        side if sign > 0 else Marginal(_linear(side, 0, sign)) for sign, side in parts.items()
    ]
    return Mixture(turned, [side.mass for side in parts.values()])


def _monotone(of: Marginal, function: Any) -> Frozen:
    """A logarithm, a power or an exponential, told apart by its value at 1."""
    if (at_one := float(function(1.0))) == 0:
        return Transformed(of, "log")
    if at_one == 1:
        return Transformed(of, "power", exponent=round(math.log2(function(2.0)), 14))
    exponent = _linear(of, 0.0, math.log(at_one))
    if not isinstance(exponent, Derived) and exponent.dist.name == "norm":
        return stats.lognorm(exponent.std(), scale=math.exp(exponent.mean()))
    return Transformed(Marginal(exponent), "exp")


class _AsItIs(Derived):
    """One of the user's own making."""

    def __init__(self, given: Any) -> None:
        self._given = given

    def table(self) -> dict[str, Any]:
        return by_quantiles(self._given.icdf)

    def support(self) -> tuple[float, float]:
        low, high = self._given.support()
        return float(low), float(high)

    def logpdf(self, values: Any) -> Any:
        return self._given.logpdf(values)

    def law(self, low: float, high: float) -> Law:
        given = self._given
        return checked_law(Law(given.cdf, given.ccdf, given.icdf, given.iccdf), given.median)
