"""Distributions made from another: by a monotone function, or as the r-th least of n values."""

import math
from typing import Any

import numpy as np
from scipy import special

from mrm_dist.problem.laws import Derived, Law
from mrm_dist.problem.marginal import Marginal


def _power(x: Any, exponent: float) -> Any:
    """Odd in x, and so monotone on each side of zero."""
    return np.copysign(np.abs(x) ** exponent, x)


# By name, each as a function of x and a number: itself, its inverse, and its derivative.
_FUNCTIONS: dict[str, Any] = {
    "linear": (lambda x, _: x, lambda y, _: y, lambda x, _: 1.0),
    "exp": (lambda x, _: np.exp(x), lambda y, _: np.log(y), lambda x, _: np.exp(x)),
    "log": (lambda x, _: np.log(x), lambda y, _: np.exp(y), lambda x, _: 1 / x),
    "power": (_power, lambda y, k: _power(y, 1 / k), lambda x, k: k * np.abs(x) ** (k - 1)),
}


class Transformed(Derived):
    """`shift + factor * function(X)`, where X has the distribution `of`."""

    def __init__(self, of: Marginal, function: str, **numbers: float) -> None:
        self._of, self._name, self._numbers = of, function, numbers
        self.sources = [of]
        self._forward, self._backward, self._slope = _FUNCTIONS[function]
        self._shift, self._factor = numbers.get("shift", 0.0), numbers.get("factor", 1.0)
        self._exponent = numbers.get("exponent", 1.0)
        self._falls = self._factor * self._exponent < 0

    def table(self) -> dict[str, Any]:
        return {"distribution": f"derived:{self._name}", "of": self._of.table(), **self._numbers}

    def support(self) -> tuple[float, float]:
        high = self._of.high or -0.0  # A power tends to its limit from the side of the support.
        first, last = sorted([self._value(self._of.low + 0.0), self._value(high)])
        return first, last

    def holds(self, values: Any) -> Any:
        return self._of.holds(self._source(values))

    def logpdf(self, values: Any) -> Any:
        sources = self._source(values)
        with np.errstate(all="ignore"):
            stretch = np.log(np.abs(self._factor * self._slope(sources, self._exponent)))
            return np.nan_to_num(self._of.log_density(sources) - stretch, nan=-np.inf)

    def law(self, low: float, high: float) -> Law:
        of, falls = self._of, self._falls
        return Law.of(
            lambda values, above: of.tail(self._source(values), above != falls),
            lambda share, above: self._value(of.quantile(share, above != falls)),
        )

    def _value(self, source: float) -> float:
        with np.errstate(all="ignore"):
            return float(self._shift + self._factor * self._forward(source, self._exponent))

    def _source(self, values: Any) -> Any:
        inner = (np.asarray(values, float) - self._shift) / self._factor
        if self._name == "power":  # A zero has the sign of the support.
            inner = np.where(inner == 0, -0.0 if self._of.high <= 0 else 0.0, inner)
        with np.errstate(all="ignore"):
            return np.clip(self._backward(inner, self._exponent), self._of.low, self._of.high)


class OrderStatistic(Derived):
    """The r-th least of n independent values. Its rank has a beta distribution."""

    def __init__(self, of: Marginal, r: float, n: float) -> None:
        self._of, self._r, self._n = of, r, n
        self.sources = [of]

    def table(self) -> dict[str, Any]:
        numbers = {"r": self._r, "n": self._n}
        return {"distribution": "derived:order_statistic", "of": self._of.table(), **numbers}

    def support(self) -> tuple[float, float]:
        return self._of.low, self._of.high

    def holds(self, values: Any) -> Any:
        return self._of.holds(values)

    def logpdf(self, values: Any) -> Any:
        of, a, b = self._of, self._r, self._n + 1 - self._r
        ranks = special.xlogy(a - 1, of.tail(values)) + special.xlogy(b - 1, of.tail(values, True))
        return of.log_density(values) + ranks - special.betaln(a, b)

    def law(self, low: float, high: float) -> Law:
        of, shapes = self._of, (self._r, self._n + 1 - self._r)

        def tail(values: Any, above: bool) -> Any:
            a, b = shapes[::-1] if above else shapes
            near, far = (np.minimum(of.tail(values, way), 1.0) for way in (above, not above))
            return np.where(near < 0.5, special.betainc(a, b, near), special.betaincc(b, a, far))

        def quantile(share: float, above: bool) -> float:
            a, b = shapes[::-1] if above else shapes
            if (near := float(special.betaincinv(a, b, share))) < 0.5 or math.isnan(near):
                return of.quantile(np.nan_to_num(near), above)
            return of.quantile(float(special.betainccinv(b, a, share)), not above)

        return Law.of(lambda values, above: tail(values, above)[()], quantile)
