"""One input's distribution, truncated, and measured from either end."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.errors import InputError
from mrm_dist.problem import laws
from mrm_dist.problem.laws import Derived, Frozen

_CLOSE = 1e-4  # Nearer a truncation than this share of its tail, subtracting tails loses digits.
_NEAR_ONE, _BELOW_ONE = 0.999, 1 - 2.0**-53
_SCORES = np.linspace(-8, 8, 1601)  # for moments
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Marginal:
    def __init__(self, frozen: Frozen, truncate: tuple[float, float] | None = None) -> None:
        self.discrete = laws.is_discrete(frozen)
        self.frozen, self.truncate = frozen, truncate
        first, last = (float(end) for end in frozen.support())
        low, high = truncate or (first, last)
        if self.discrete and truncate:
            low, high = laws.on_atoms(frozen, truncate).tolist()
        self.low, self.high = max(low, first), min(high, last)
        if self.low > self.high:
            raise InputError(f"leaves nothing of a distribution on [{first:g}, {last:g}]")
        self._law = laws.law_of(frozen, self.low, self.high)
        self._range = start, end = float(self._before(self.low)), self.high
        self._ends = {False: _End(self, start, end), True: _End(self, end, start)}
        self.mass = self._law.mass * self._ends[False].mass  # that the truncation leaves

    def table(self) -> dict[str, Any]:
        """As plain data, in the study file's terms."""
        cut = {} if self.truncate is None else {"truncate": list(self.truncate)}
        return laws.table_of(self.frozen) | cut

    def within(self, low: float, high: float) -> "Marginal | None":
        """Truncated further. None means that nothing would be left."""
        if low <= self.low and self.high <= high:
            return self
        try:
            return Marginal(self.frozen, (max(low, self.low), min(high, self.high)))
        except InputError:
            return None

    def quantile(self, share: float, from_above: bool = False) -> float:
        """The value with this probability below it (or above it). A whole atom is an integer."""
        if share > 0.5:
            share, from_above = 1 - share, not from_above
        value = min(max(self._ends[from_above].quantile(share), self.low), self.high)
        return int(value) if self.discrete and value.is_integer() else value

    def tail(self, values: Any, from_above: bool = False) -> Any:
        """The probability below (or above) a value, or each of an array."""
        start, end = self._range
        return self._ends[from_above].tail(np.minimum(np.maximum(values, start), end))

    def cell(self, values: Any, from_above: bool = False) -> tuple[Any, Any]:
        """The probability beyond a value, without and with that of the value itself."""
        if not self.discrete:
            rank = self._rank(values, from_above)
            return rank, rank
        before = self._before(values)
        near, far = (values, before) if from_above else (before, values)
        return self._rank(near, from_above), self._rank(far, from_above)

    @property
    def atoms(self) -> Any:
        """The values that it can take, if it is a table of them; otherwise None."""
        if not laws.is_table(self.frozen):
            return None
        values = laws.atoms_of(self.frozen)
        return values[self.holds(values)]

    def holds(self, values: Any) -> Any:
        """Whether each value is one that the input can take."""
        if self.discrete:
            return self.log_density(values) > -np.inf
        return self._within(values) & (
            self.frozen.holds(values) if isinstance(self.frozen, Derived) else True
        )

    def log_density(self, values: Any) -> Any:
        """Of the truncated density, or for a discrete input of the probability, of each value."""
        density = partial(laws.log_mass, self.frozen) if self.discrete else self.frozen.logpdf
        with np.errstate(all="ignore"):
            whole = density(values)
        return np.where(self._within(values), whole - math.log(self.mass), -np.inf)

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation. Heavy tails may leave it neither."""
        law = self.frozen
        with warnings.catch_warnings(action="ignore"):
            whole = law.moments() if isinstance(law, Derived) else (law.mean(), law.std())
        if whole and self.truncate is None:
            return float(whole[0]), float(whole[1])
        values = np.array([self.quantile(float(ndtr(-abs(z))), z > 0) for z in _SCORES], float)
        weights = np.exp(-(_SCORES**2) / 2)
        if self.discrete:
            values = np.unique(values)
            weights = np.diff(self.cell(values)[1], prepend=0.0)
        mean = float(np.average(values, weights=weights))
        found = [mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))]
        for index in () if math.isfinite(self.high - self.low) else (0, 1):
            terms = weights * np.abs(values - mean) ** (index + 1)
            if not (
                math.isfinite(whole[index]) if whole else max(terms[[0, -1]]) < terms.max() / 100
            ):
                found[index] = math.inf
        return found[0], found[1]

    def _rank(self, values: Any, from_above: bool) -> Any:
        """The tail, right to its last digit near 1, and below 1 while anything lies beyond."""
        share = self.tail(values, from_above)
        if (high := share > _NEAR_ONE) is np.False_ or not np.any(high):
            return share
        rest = self.tail(values, not from_above)
        return np.where(high, np.where(rest > 0, np.minimum(1 - rest, _BELOW_ONE), 1.0), share)[()]

    def _before(self, values: Any) -> Any:
        """Where the distribution function leaves out an atom at these values."""
        return np.nextafter(np.asarray(values, float), -np.inf) if self.discrete else values

    def _within(self, values: Any) -> Any:
        """An end that SciPy has summed from `loc` and `scale` may miss the written one by a bit."""
        start, end = self._range
        slack = 2 * max((math.ulp(x) for x in self._range if math.isfinite(x)), default=0.0)
        return (values >= start - slack) & (values <= end + slack)


class _End:
    """Probability counted from one end of the support, by whichever tail is smaller there."""

    def __init__(self, marginal: Marginal, edge: float, opposite: float) -> None:
        law = marginal._law
        self._pdf = None if marginal.discrete else marginal.frozen.pdf
        self._edge = edge
        self._inward = math.copysign(1.0, opposite - edge)
        rising = law.cdf(edge) < 0.5
        self._tail, self._inverse = (law.cdf, law.ppf) if rising else (law.sf, law.isf)
        self._sign = self._inward if rising else -self._inward
        self._outside = float(self._tail(edge))
        self.mass = self._sign * (float(self._tail(opposite)) - self._outside)
        if not self.mass > 1e-290:
            raise InputError("leaves no probability")

    def tail(self, values: Any) -> Any:
        inside = self._sign * (self._tail(values) - self._outside)
        close = inside < _CLOSE * self._outside
        if self._outside and self._pdf and close is not np.False_ and np.any(close):
            finer = self._integrate(np.where(close, values, self._edge))
            # Across a gap or a valley of the density, a few nodes are worse than subtracting.
            inside = np.where(close & (abs(finer - inside) < 1e-11 * self._outside), finer, inside)
        return inside / self.mass

    def quantile(self, share: float) -> float:
        inside = max(share * self.mass, 1e-305)
        close = inside < 1e-3 * _CLOSE * self._outside
        if close and self._pdf and (density := self._pdf(self._edge)) > 0:
            return float(self._edge + self._inward * inside / density)
        step = max(inside, math.ulp(self._outside))
        return float(self._inverse(self._outside + self._sign * step))

    def _integrate(self, values: Any) -> Any:
        assert self._pdf is not None
        half = (values - self._edge) / 2
        nodes = self._edge + np.multiply.outer(half, 1 + _NODES)
        return np.abs(half) * (self._pdf(nodes) @ _WEIGHTS)
