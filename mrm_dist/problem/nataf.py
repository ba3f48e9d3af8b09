"""The correlation of two functions of normal scores, given that of the scores, and back.

By Mehler's formula it is a power series in rho, whose terms are the products of the two functions'
coefficients in Hermite's polynomials. So each input is expanded once, however many pairs it is in.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.problem.laws import Derived
from mrm_dist.problem.marginal import Marginal

_MOST_TERMS = 2000  # A step's series is slow; the rest of it counts only beyond |rho| = 0.995.
_STEP = 1 / 32  # between normal scores: four of them to the shortest wave of the last term
_FARTHEST = 37  # No float holds the probability much beyond this normal score.
_MOST_JUMPS = 8000  # Beyond so many, neighbouring jumps are merged.


@dataclass(frozen=True)
class Staircase:
    """A function that has `heights[k]` between the normal scores `edges[k - 1]` and `edges[k]`."""

    edges: Floats
    heights: Floats

    def covariance(self, other: "Staircase", sign: int) -> float:
        """If the two scores are equal, or opposite. Both functions have a mean of zero."""
        edges, heights = sign * other.edges[::sign], other.heights[::sign]
        starts = np.append(-np.inf, np.union1d(self.edges, edges))
        ours = self.heights[np.searchsorted(self.edges, starts, "right")]
        theirs = heights[np.searchsorted(edges, starts, "right")]
        return float((_masses(starts[1:]) * ours) @ theirs)


@dataclass(frozen=True)
class Expansion:
    """Of a rising function of a normal score, scaled to a mean of 0 and a variance of 1."""

    terms: Floats  # from the first degree on
    staircase: Staircase | None = None  # the function itself, if it is taken in steps


class Link:
    """How the correlation of two expanded functions follows that of their normal scores."""

    def __init__(self, first: Expansion, second: Expansion) -> None:
        size = min(len(first.terms), len(second.terms))
        self._terms = first.terms[:size] * second.terms[:size]
        self._degrees = np.arange(1, size + 1)
        self._rest = {-1: 0.0, 1: 0.0}  # of the series, at each end
        if first.staircase and second.staircase:
            for sign in self._rest:
                whole = first.staircase.covariance(second.staircase, sign)
                self._rest[sign] = whole - self.coefficient(sign)

    def coefficient(self, rho: float) -> float:
        total = float(self._terms @ rho**self._degrees)
        if rho and (rest := self._rest[1 if rho > 0 else -1]):
            # The terms of two steps fall as k ** -1.5, and this is the sum of those left out.
            x = -len(self._terms) * math.log(abs(rho))
            total += rest * (math.exp(-x) - math.sqrt(math.pi * x) * math.erfc(math.sqrt(x)))
        return total

    def rho(self, coefficient: float) -> float | None:
        """None if no correlation of the scores gives this coefficient."""
        end = math.copysign(1.0, coefficient)
        if abs(coefficient) >= abs(self.coefficient(end)):
            return None
        return float(brentq(lambda rho: self.coefficient(rho) - coefficient, 0.0, end, xtol=1e-14))


def expand(marginal: Marginal, *, ranks: bool) -> Expansion:
    """The input's value as a function of its score, or its rank, with ties at their middle."""
    scores = np.arange(-_reach(marginal, -1, ranks), _reach(marginal, 1, ranks) + _STEP, _STEP)
    if marginal.discrete:
        return _of_staircase(_staircase(marginal, scores, ranks))
    values = ndtr(scores) if ranks else np.array([_value(marginal, score) for score in scores])
    if isinstance(marginal.frozen, Derived) and not ranks:
        return _of_staircase(_fine_staircase(marginal, values, ndtr(-np.abs(scores))))
    root = _root_density(scores)
    weighted = (values - values @ root**2 * _STEP) * root
    weighted /= np.abs(weighted).max()
    weighted /= math.sqrt(weighted @ weighted / _STEP)
    return Expansion(_series(scores, weighted, jumps=False))


def _value(marginal: Marginal, score: float) -> float:
    try:
        return marginal.quantile(float(ndtr(-abs(score))), score > 0)
    except OverflowError:
        return math.copysign(math.inf, score)


def _root_density(scores: Floats) -> Floats:
    return np.exp(-(scores**2 + math.log(2 * math.pi)) / 4)


def _reach(marginal: Marginal, side: int, ranks: bool) -> int:
    """The normal score beyond which this tail adds nothing to the variance."""
    if ranks or marginal.atoms is not None:
        return 9
    middle, peak, size = _value(marginal, 0.0), 0.0, 0.0
    for score in range(1, _FARTHEST + 1):
        size = abs(_value(marginal, side * score) - middle) * math.exp(-(score**2) / 4)
        peak = max(peak, size)
        if score > 6 and size <= 1e-7 * peak < math.inf:
            return score
    if not size < 1e-3 * peak:
        raise InputError("has no finite variance, and so no Pearson coefficient; give spearman")
    return _FARTHEST


def _staircase(marginal: Marginal, scores: Floats, ranks: bool) -> Staircase:
    """A lattice may have countless values, so those between two scores make one step."""
    if (atoms := marginal.atoms) is None:
        finer = np.arange(scores[0], scores[-1], _STEP / 2)
        atoms = np.unique([float(_value(marginal, score)) for score in finer])
    if len(atoms) < 2:
        raise InputError("takes only one value, so it cannot be correlated")
    below, above = np.array(marginal.cell(atoms)), np.array(marginal.cell(atoms, True)[::-1])
    starts, ends = np.where(below < 0.5, ndtri(below), -ndtri(above)).clip(-_FARTHEST, _FARTHEST)
    return _standardised((ends[:-1] + starts[1:]) / 2, below.mean(axis=0) if ranks else atoms)


def _fine_staircase(marginal: Marginal, values: Floats, tails: Floats) -> Staircase:
    """Between two modes the value all but jumps with the score, so the steps follow the value."""
    leaps = np.diff(values) * tails[1:]
    counts = np.ceil(2000 * leaps / leaps.sum()).astype(int).clip(min=4)
    pieces = map(partial(np.linspace, endpoint=False), values[:-1], values[1:], counts)
    heights = np.unique(np.concatenate(list(pieces)))
    below, above = (marginal.tail((heights[:-1] + heights[1:]) / 2, way) for way in (False, True))
    edges = np.where(below < 0.5, ndtri(below), -ndtri(above)).clip(-_FARTHEST, _FARTHEST)
    return _standardised(np.maximum.accumulate(edges), heights)


def _standardised(edges: Floats, heights: Floats) -> Staircase:
    masses = _masses(edges)
    heights = heights - masses @ heights
    return Staircase(edges, heights / np.linalg.norm(np.sqrt(masses) * heights))


def _masses(edges: Floats) -> Floats:
    """The normal probability of each interval that these edges cut, from its smaller tail."""
    low, high = np.append(-np.inf, edges), np.append(edges, np.inf)
    return np.asarray(np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)))


def _of_staircase(staircase: Staircase) -> Expansion:
    edges, jumps = staircase.edges, np.diff(staircase.heights)
    if len(edges) > _MOST_JUMPS:
        groups = np.unique(np.round(edges * 512), return_inverse=True)[1]
        moments, sums = np.bincount(groups, jumps * edges), np.bincount(groups, jumps)
        jumps = sums[sums > 0].astype(float)
        edges = moments[sums > 0] / jumps
    return Expansion(_series(edges, jumps * _root_density(edges), jumps=True), staircase)


def _series(scores: Floats, weights: Floats, *, jumps: bool) -> Floats:
    """The coefficients, from a function's values, or from its jumps by partial integration."""
    terms: list[float] = []
    left = 1.0
    before, wave = np.zeros_like(scores), _root_density(scores)
    for degree in range(1, _MOST_TERMS + 1):
        root = math.sqrt(degree)
        before, wave = wave, (scores * wave - math.sqrt(degree - 1) * before) / root
        terms.append(float(weights @ before / root if jumps else weights @ wave))
        if (left := left - terms[-1] ** 2) < 1e-13:
            break
    return np.array(terms)
