"""Distributions from their textbook formulas. A parameter may be an array, to give many at once.

`scipy()` is the same distribution as a user would give it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

HUGE = 1e150
SCORES = np.union1d(np.linspace(-12, 12, 97), special.ndtri(np.arange(1, 100) / 100))


def first_float(holds, shape):
    """The least floats at which a rising condition holds, by bisection on their bits."""
    top = np.float64(HUGE).view(np.int64)
    low, high = np.full(shape, -top), np.full(shape, top)

    def floats(bits):
        return np.copysign(np.abs(bits).view(np.float64), bits)

    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = holds(floats(middle))
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return floats(high)


def normal_mass(low, high):
    turn = np.where(low > 0, -1, 1)
    return np.maximum(turn * (special.ndtr(turn * high) - special.ndtr(turn * low)), 0)


class Law:
    """`tails(x)` gives P(X <= x) and P(X > x)."""

    atoms = truncate = None

    def changed(self, key, value):
        """`key` is SciPy's name for the parameter."""
        fields = {"s": "shape", "c": "shape", "mu": "rate", "p": "chance"}
        return replace(self, **{fields.get(key, key): value})

    def score(self, x):
        below, above = np.clip(self.tails(x), 0, 1)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    @cached_property
    def grid(self):
        """Scores and their values. Each atom has one, however rare it is."""
        edges = np.empty(0) if self.atoms is None else self.score(self.atoms).clip(-12, 12)
        scores = np.union1d(SCORES, (edges[:-1] + edges[1:]) / 2)
        return scores, self.value(scores)

    def value(self, scores):
        scores = np.asarray(scores, float)
        if self.atoms is None:
            return first_float(lambda x: self.score(x) >= scores, scores.shape)
        return self.atoms[np.searchsorted(self.score(self.atoms), scores)]


def _rate(rate):
    return -np.expm1(-rate), np.exp(-rate)


def _normal(z):
    return special.erfc(-z / 2**0.5) / 2, special.erfc(z / 2**0.5) / 2


# Each family's name in SciPy, and its two tails at a standard value z with a shape k.
FAMILIES = {
    "norm": lambda z, k: _normal(z),
    "uniform": lambda z, k: (np.clip(z, 0, 1), np.clip(1 - z, 0, 1)),
    "gumbel_r": lambda z, k: _rate(np.exp(-z))[::-1],
    "logistic": lambda z, k: (1 / (1 + np.exp(-z)), 1 / (1 + np.exp(z))),
    "lognorm": lambda z, k: _normal(np.log(np.maximum(z, 0)) / k),
    "weibull_min": lambda z, k: _rate(np.maximum(z, 0) ** k),
    "lomax": lambda z, k: _rate(k * np.log1p(np.maximum(z, 0))),
}
SHAPES = {"lognorm": (0.2, 0.8), "weibull_min": (0.8, 3), "lomax": (3, 8)}  # their ranges


@np.errstate(over="ignore", divide="ignore")
def _tails(family, z, shape):
    return FAMILIES[family](z, shape)


@dataclass(frozen=True)
class Smooth(Law):
    family: str
    loc: float
    scale: float
    shape: float | None = None

    def tails(self, x):
        return _tails(self.family, (x - self.loc) / self.scale, self.shape)

    def scipy(self):
        shapes = [] if self.shape is None else [self.shape]
        return getattr(stats, self.family)(*shapes, self.loc, self.scale)


@dataclass(frozen=True)
class Newer(Law):
    """`loc + scale * Z` or `loc + scale * exp(Z / 2)`, as SciPy's random variables are written."""

    loc: float
    scale: float  # of either sign
    skewed: bool

    def tails(self, x):
        z = (x - self.loc) / self.scale
        return _tails("lognorm" if self.skewed else "norm", z, 0.5)[:: int(np.sign(self.scale))]

    def scipy(self):
        z = stats.Normal(sigma=0.5 if self.skewed else 1)
        return self.scale * (stats.exp(z) if self.skewed else z) + self.loc


@dataclass(frozen=True)
class Mixed(Law):
    parts: tuple[Law, ...]
    weights: tuple[float, ...]

    def tails(self, x):
        return sum(w * np.array(p.tails(x)) for p, w in zip(self.parts, self.weights, strict=True))

    def scipy(self):
        return stats.Mixture([part.scipy() for part in self.parts], weights=self.weights)


@dataclass(frozen=True)
class Kernels(Law):
    centres: np.ndarray
    bandwidth: float

    def tails(self, x):
        return np.mean(_normal(np.subtract.outer(x, self.centres) / self.bandwidth), axis=-1)

    def scipy(self):
        return stats.gaussian_kde(self.centres, self.bandwidth / self.centres.std(ddof=1))


class Discrete(Law):
    """`mass(x)` is the probability of an atom."""

    def tails(self, x):
        masses, below = self.mass(self.atoms), self.atoms <= np.asarray(x)[..., None]
        return (masses * below).sum(axis=-1), (masses * ~below).sum(axis=-1)


@dataclass(frozen=True)
class Table(Discrete):
    values: np.ndarray  # rising
    masses: np.ndarray

    @property
    def atoms(self):
        return self.values

    def mass(self, x):
        return self.masses[np.searchsorted(self.values, x)]

    def scipy(self):
        return stats.rv_discrete(values=(self.values, self.masses))()


@dataclass(frozen=True)
class Binomial(Discrete):
    count: int
    chance: float
    loc: float = 0.0

    @property
    def atoms(self):
        return self.loc + np.arange(self.count + 1)

    def mass(self, x):
        n, k = self.count, np.round(x - self.loc)
        return special.comb(n, k) * self.chance**k * (1 - self.chance) ** (n - k)

    def scipy(self):
        return stats.binom(self.count, self.chance, self.loc)


@dataclass(frozen=True)
class Poisson(Discrete):
    rate: float  # at most 4, so that the atoms left out hold less than 1e-40
    loc: float = 0.0

    @property
    def atoms(self):
        return self.loc + np.arange(56)

    def mass(self, x):
        k = np.round(x - self.loc)
        return np.exp(-self.rate) * self.rate**k / special.factorial(k)

    def scipy(self):
        return stats.poisson(self.rate, self.loc)


@dataclass(frozen=True)
class Cut(Law):
    whole: Law
    ends: tuple[float, float]

    def changed(self, key, value):
        return replace(self, whole=self.whole.changed(key, value))

    @property
    def truncate(self):
        return self.ends

    @property
    def atoms(self):
        atoms = self.whole.atoms
        return None if atoms is None else atoms[(self.ends[0] <= atoms) & (atoms <= self.ends[1])]

    def mass(self, x):
        return self.whole.mass(x) / self.whole.mass(self.atoms).sum()

    def tails(self, x):
        if self.atoms is not None:
            return Discrete.tails(self, x)
        low, high = (self.whole.score(np.float64(end)) for end in self.ends)
        score = np.clip(self.whole.score(x), low, high)
        return np.array([normal_mass(low, score), normal_mass(score, high)]) / normal_mass(
            low, high
        )

    def scipy(self):
        return self.whole.scipy()
