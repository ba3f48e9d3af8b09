"""The axes of a study with parameters. Their ranks place the calls, and are no probabilities.

A parameter has no distribution, and an input that it moves has many. Each gets a made-up one that
covers every value, so that one order and one surrogate serve the whole of the ranges.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.problem.laws import Derived, Law, by_quantiles
from mrm_dist.problem.marginal import Marginal

EDGE = 2.5  # the score of the top of a parameter's range
_SCORES = np.linspace(-8.0, 8.0, 2049)
_KNOTS = _SCORES[::64]
_WIDEST_RATIO = 1000  # A positive range is spread by its logarithm, unless it all but reaches 0.


class Covering(Derived):
    def __init__(self, values: Floats, ends: tuple[float, float], digits: int = 300) -> None:
        """`values` are at `_SCORES`. A quantile is rounded to `digits`, and kept within `ends`."""
        self._values, self._ends, self._digits = values, ends, digits

    @classmethod
    def of_range(cls, low: float, high: float) -> Self:
        """Rounding lets a value come back from its rank exactly, so calls can share it."""
        shares = (1 + _SCORES / EDGE) / 2
        values = low + shares * (high - low)
        if 0 < high <= _WIDEST_RATIO * low:
            values = low * (high / low) ** shares
        return cls(values, (low, high), 10 - int(np.floor(np.log10(high - low))))

    @classmethod
    def of_laws(cls, laws: Sequence[Marginal]) -> Self:
        """It passes from the low tail of the lowest to the high tail of the highest."""
        each = np.array([quantiles(law, _KNOTS) for law in laws])
        low, high = (PchipInterpolator(_KNOTS, end)(_SCORES) for end in (each.min(0), each.max(0)))
        values = np.maximum.accumulate(low + ndtr(_SCORES / 2) * (high - low))
        return cls(values, (float(values[0]), float(values[-1])))

    def at(self, scores: Any) -> Floats:
        """The values at these scores, even beyond the ends."""
        return np.asarray(np.interp(scores, _SCORES, self._values))

    def scores(self, values: Any) -> Any:
        return np.interp(values, self._values, _SCORES)

    def value(self, score: float) -> float:
        low, high = self._ends
        found = float(np.interp(score, _SCORES, self._values))
        step = 10.0**-self._digits
        rounded = round(found, self._digits) + 0.0
        return low if found < low + step else high if found > high - step else rounded

    def table(self) -> dict[str, Any]:
        return by_quantiles(lambda shares: self.at(ndtri(shares)))

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def holds(self, values: Any) -> Any:
        return (self._ends[0] <= values) & (values <= self._ends[1])

    def logpdf(self, values: Any) -> Any:
        scores = self.scores(values)
        slopes = np.interp(scores, _SCORES, np.gradient(self._values, _SCORES))
        return -(scores**2) / 2 - np.log(slopes * np.sqrt(2 * np.pi))

    def law(self, low: float, high: float) -> Law:
        def tail(values: Any, above: bool) -> Any:
            scores = np.interp(values, self._values, _SCORES, -np.inf, np.inf)
            return ndtr(-scores if above else scores)

        return Law.of(tail, lambda share, above: self.value(ndtri(share) * (-1 if above else 1)))


def quantiles(law: Marginal, scores: Floats) -> Floats:
    tails = zip(ndtr(-np.abs(scores)).tolist(), (scores > 0).tolist(), strict=True)
    return np.array([law.quantile(share, above) for share, above in tails], float)
