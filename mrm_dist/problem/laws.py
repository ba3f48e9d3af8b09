"""A distribution's two tails and their inverses, each accurate where it is small."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
from scipy import special, stats

Frozen = Any  # SciPy has no public name for the type of a frozen distribution.
Function = Callable[..., Any]  # of a number, or of an array of them

FAMILY = stats.rv_continuous | stats.rv_discrete
CUSTOM = "custom"  # a user's own class or function, stored only as some of its quantiles
SHARES = [1e-6, 1e-3, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-3, 1 - 1e-6]  # of those quantiles


@dataclass(frozen=True)
class Law:
    """`cdf` includes an atom at the very value, and none beyond it, however close."""

    cdf: Function
    sf: Function
    ppf: Callable[[float], Any]
    isf: Callable[[float], Any]
    mass: float = 1.0  # of the whole distribution, if this is the law of only a part of it

    @classmethod
    def of(cls, tail: Function, quantile: Function, mass: float = 1.0) -> Self:
        """From two functions whose second argument says whether they count from above."""
        return cls(
            lambda x: tail(x, False),
            lambda x: tail(x, True),
            lambda q: quantile(q, False),
            lambda q: quantile(q, True),
            mass,
        )


class Derived(ABC):
    """A continuous distribution that is made from others. It stands where a frozen one would."""

    dist = None  # It is of no family of SciPy's.
    sources: Sequence[Any] = ()  # the marginals that it is made from

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """As plain data, in the study file's terms."""

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def logpdf(self, values: Any) -> Any: ...

    @abstractmethod
    def law(self, low: float, high: float) -> Law:
        """As `law_of` gives it."""

    def holds(self, values: Any) -> Any:
        """Whether each value, which is between the ends of the support, is in no gap of it."""
        return True

    def moments(self) -> tuple[float, float] | None:
        """The mean and the standard deviation, if they have a closed form."""
        return None

    def pdf(self, values: Any) -> Any:
        return np.exp(self.logpdf(values))


def table_of(frozen: Frozen) -> dict[str, Any]:
    """As plain data, in the study file's terms."""
    if isinstance(frozen, Derived):
        return frozen.table()
    if is_table(frozen):
        values, masses = atoms_of(frozen).tolist(), frozen.dist.pk.tolist()
        return {"distribution": "discrete", "values": values, "probabilities": masses}
    if name := scipy_name(frozen):
        return {"distribution": f"scipy:{name}", **parameters(frozen)}
    return by_quantiles(frozen.ppf)


def by_quantiles(quantile: Function) -> dict[str, Any]:
    return {"distribution": CUSTOM, "quantiles": quantile(np.array(SHARES)).tolist()}


def parameters(frozen: Frozen) -> dict[str, Any]:
    """Every parameter of a frozen distribution, by SciPy's name for it."""
    defaults = {"loc": 0.0} if is_discrete(frozen) else {"loc": 0.0, "scale": 1.0}
    names = [*shape_names(frozen.dist), *defaults]
    given = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: np.asarray(given[name], dtype=float).tolist() for name in names}


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def is_discrete(frozen: Frozen) -> bool:
    return isinstance(frozen.dist, stats.rv_discrete)


def is_table(frozen: Frozen) -> bool:
    """Whether it lists its atoms. Those of any other discrete distribution are a lattice."""
    return hasattr(frozen.dist, "xk")


def atoms_of(frozen: Frozen) -> Any:
    return frozen.dist.xk + parameters(frozen)["loc"]


def scipy_name(frozen: Frozen) -> str | None:
    """The distribution's name in `scipy.stats`, unless it is the user's own."""
    name = str(frozen.dist.name)
    return name if type(getattr(stats, name, None)) is type(frozen.dist) else None


def is_valid(frozen: Frozen) -> bool:
    """Whether the parameters give one distribution. SciPy answers NaN for those it rejects."""
    if isinstance(frozen, Derived):
        return True
    with np.errstate(all="ignore"):
        median = frozen.median()
    return np.ndim(median) == 0 and bool(np.isfinite(median))


def on_atoms(frozen: Frozen, values: Any) -> Any:
    """Each value, or the atom that it misses only by rounding, as 4.1 may miss 0.1 + 4."""
    atoms, _, close = _nearest_atoms(frozen, values)
    return np.where(close, atoms, values)[()]


def log_mass(frozen: Frozen, values: Any) -> Any:
    """SciPy's `logpmf`, which would miss the atom at 4.1 of a lattice that starts at 0.1."""
    _, places, close = _nearest_atoms(frozen, values)
    if is_table(frozen):
        return np.where(close, np.log(frozen.dist.pk[places]), -np.inf)
    *shapes, _ = parameters(frozen).values()
    return np.where(close, frozen.dist.logpmf(places, *shapes), -np.inf)


def _nearest_atoms(frozen: Frozen, values: Any) -> tuple[Any, Any, Any]:
    """With their places in the table or on the lattice, and whether they are within rounding."""
    loc = parameters(frozen)["loc"]
    offsets = np.asarray(values) - loc
    if is_table(frozen):
        table = frozen.dist.xk
        above = np.searchsorted(table, offsets).clip(max=len(table) - 1)
        below = np.maximum(above - 1, 0)
        places = np.where(offsets - table[below] < table[above] - offsets, below, above)
        atoms = table[places]
    else:
        atoms = places = np.round(offsets)
    with np.errstate(invalid="ignore"):
        return atoms + loc, places, np.abs(offsets - atoms) <= 1e-15 * (np.abs(atoms) + abs(loc))


def law_of(frozen: Frozen, low: float = -math.inf, high: float = math.inf) -> Law:
    """It may be that of the part between `low` and `high`, where that keeps more digits."""
    if isinstance(frozen, Derived):
        return frozen.law(low, high)
    if is_table(frozen):
        atoms = atoms_of(frozen)
        return _table_law(atoms, frozen.dist.pk * ((low <= atoms) & (atoms <= high)))
    if is_discrete(frozen):
        return _lattice_law(frozen)
    if (standard := _STANDARD.get(scipy_name(frozen) or "")) is None:
        return checked_law(Law(frozen.cdf, frozen.sf, frozen.ppf, frozen.isf), frozen.median)
    *shapes, loc, scale = parameters(frozen).values()
    law = standard(*shapes)
    return Law(
        lambda x: law.cdf((x - loc) / scale),
        lambda x: law.sf((x - loc) / scale),
        lambda q: loc + scale * law.ppf(q),
        lambda q: loc + scale * law.isf(q),
    )


# A frozen distribution spends some 100 µs a value on its arguments, so the common families are
# written out. They are only ever evaluated on their support.


def _normal() -> Law:
    return Law(special.ndtr, lambda z: special.ndtr(-z), special.ndtri, lambda q: -special.ndtri(q))


def _lognormal(s: float) -> Law:
    return Law(
        lambda z: special.ndtr(special.xlogy(1 / s, z)),
        lambda z: special.ndtr(special.xlogy(-1 / s, z)),
        lambda q: math.exp(s * special.ndtri(q)),
        lambda q: math.exp(-s * special.ndtri(q)),
    )


def _uniform() -> Law:
    return Law(lambda z: z, lambda z: 1 - z, lambda q: q, lambda q: 1 - q)


def _triangular(mode: float) -> Law:
    def cdf(z: Any, c: float) -> Any:
        rising = np.minimum(z, c) ** 2 / c if c > 0 else 0.0
        past = np.maximum(z - c, 0.0)
        return rising + (past * (2 - past / (1 - c)) if c < 1 else 0.0)

    def ppf(q: float, c: float) -> float:
        if q <= c:
            return math.sqrt(q * c)
        return (c + q * (1 - c)) / (1 + math.sqrt((1 - q) * (1 - c)))

    return Law(
        lambda z: cdf(z, mode),
        lambda z: cdf(1 - z, 1 - mode),
        lambda q: ppf(q, mode),
        lambda q: 1 - ppf(q, 1 - mode),
    )


def _gumbel() -> Law:
    def rate(z: Any) -> Any:
        return np.exp(-np.maximum(z, -700.0))

    return Law(
        lambda z: np.exp(-rate(z)),
        lambda z: -np.expm1(-rate(z)),
        lambda q: -math.log(-math.log(q)),
        lambda q: -math.log(-math.log1p(-q)),
    )


def _weibull(shape: float = 1.0) -> Law:
    return Law(
        lambda z: -np.expm1(-(z**shape)),
        lambda z: np.exp(-(z**shape)),
        lambda q: (-math.log1p(-q)) ** (1 / shape),
        lambda q: (-math.log(q)) ** (1 / shape),
    )


def _gamma(shape: float) -> Law:
    return Law(
        lambda z: special.gammainc(shape, z),
        lambda z: special.gammaincc(shape, z),
        lambda q: special.gammaincinv(shape, q),
        lambda q: special.gammainccinv(shape, q),
    )


def _beta(a: float, b: float) -> Law:
    return Law(
        lambda z: special.betainc(a, b, np.minimum(z, 1.0)),
        lambda z: special.betaincc(a, b, np.minimum(z, 1.0)),
        lambda q: special.betaincinv(a, b, q),
        lambda q: special.betainccinv(a, b, q),
    )


_STANDARD: dict[str, Callable[..., Law]] = {
    "norm": _normal,
    "lognorm": _lognormal,
    "uniform": _uniform,
    "triang": _triangular,
    "gumbel_r": _gumbel,
    "weibull_min": _weibull,
    "expon": _weibull,
    "gamma": _gamma,
    "beta": _beta,
}


def _lattice_law(frozen: Frozen) -> Law:
    *shapes, loc = parameters(frozen).values()

    def steps(x: Any) -> Any:
        """To the last atom at or below x, as the sum `loc + steps` is rounded."""
        nearest = np.round(x - loc)
        return nearest - (loc + nearest > x)

    def cached(tail: Function) -> Function:
        """Some SciPy families misbehave between their atoms, and all are slow one at a time."""
        scalar = lru_cache(maxsize=4096)(tail)
        return lambda x: (tail if np.ndim(x) else scalar)(np.floor(x))

    centred = frozen.dist(*shapes) if loc else frozen
    unchecked = Law(cached(centred.cdf), cached(centred.sf), centred.ppf, centred.isf)
    law = checked_law(unchecked, centred.median, 0.5)
    return Law(
        lambda x: law.cdf(steps(x)),
        lambda x: law.sf(steps(x)),
        lambda q: loc + law.ppf(q),
        lambda q: loc + law.isf(q),
    )


def _table_law(atoms: Any, masses: Any) -> Law:
    """SciPy compares each value with every atom, and measured data may have very many."""
    shares = masses.astype(np.longdouble)  # A rare atom is the difference of two of these sums.
    shares /= shares.sum() or 1
    below = np.append(0.0, np.cumsum(shares).astype(float))
    above = np.append(np.cumsum(shares[::-1])[::-1].astype(float), 0.0)
    rising = -above[1:-1]
    return Law(
        lambda x: below[np.searchsorted(atoms, x, "right")],
        lambda x: above[np.searchsorted(atoms, x, "right")],
        lambda q: atoms[np.searchsorted(below[1:-1], q)],
        lambda q: atoms[np.searchsorted(rising, -q)],
        float(masses.sum()),
    )


def checked_law(law: Law, median: Callable[[], Any], nudge: float = 0.0) -> Law:
    """Trust an inverse only if it checks: many are `ppf(1 - q)`, which loses a deep tail.

    `nudge` is half the step of a lattice, or else zero.
    """

    median = cache(median)

    def inverse(tail: Function, guess: Function, sign: float) -> Callable[[float], float]:
        last = math.nan  # The next share often has the same atom, and SciPy's guess is slow.

        def invert(q: float) -> float:
            def reached(x: float) -> bool:
                return bool(sign * (tail(x) - q) >= 0)

            def checks(x: float) -> bool:
                if not nudge:
                    return math.isfinite(x) and math.isclose(tail(x), q, rel_tol=1e-7)
                return math.isfinite(x) and reached(x + nudge) and not reached(x - nudge)

            nonlocal last
            with np.errstate(all="ignore"):
                if not ((nudge and checks(x := last)) or checks(x := float(guess(q)))):
                    x = _first(reached, start := float(median()), nudge / 2)
                    x = start + round(x - start) if nudge else x
            last = x
            return x

        return invert

    return Law(law.cdf, law.sf, inverse(law.cdf, law.ppf, 1.0), inverse(law.sf, law.isf, -1.0))


def _first(reached: Callable[[float], bool], start: float, within: float) -> float:
    """The least x at which a monotone condition holds, by doubling and then bisection."""
    low = high = start
    step = 1.0
    while reached(low) and step < 1e300:
        low, step = start - step, step * 2
    while not reached(high) and step < 1e300:
        high, step = start + step, step * 2
    for _ in range(200):
        if high - low < within or not low < (middle := (low + high) / 2) < high:
            break
        low, high = (low, middle) if reached(middle) else (middle, high)
    return high
