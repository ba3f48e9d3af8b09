"""What the results decide under every distribution in a box of parameters.

A result decides a box of ranks, whose sides move with the distributions. With each side as far in
as it ever gets, what is left is decided under all of them, so the bounds from it hold throughout.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from mrm_dist.analysis.changes import changed_input
from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.system import Bounds
from mrm_dist.problem.laws import Derived, law_of
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.model import Problem

_STEPS = {1: 16, 2: 12, 3: 6, 4: 2, 5: 2}  # along each of so many ranges of one input
_MOST_NODES = 5000
_EDGE = 1e-4  # of a range. A node this near each end shows which way things move there.
_POWERS = 1 + np.geomspace(1e-2, 1e7, 200)  # at which Hölder's inequality is tried


def nodes(ends: Bounds, steps: int = _STEPS[1]) -> Floats:
    """Closest near the ends, where extremes usually are."""
    inner = np.sin(np.linspace(0, math.pi / 2, steps + 1)[1:-1]) ** 2
    shares = np.union1d(inner, [_EDGE, 1 - _EDGE])
    return np.array([ends[0], *(ends[0] + shares * (ends[1] - ends[0])), ends[1]])


class Envelope:
    """The ranks of one input's values, on a grid over the ranges of its parameters.

    A rank moves one way with a location, a scale or a weight, so the nodes hold its extremes. With
    a shape, or under a truncation, it may turn, and a node at a turn gets a margin.
    """

    def __init__(
        self, problem: Problem, name: str, ranges: Mapping[str, Bounds], values: Floats, flip: bool
    ) -> None:
        steps = np.full(len(ranges), _STEPS.get(len(ranges), _MOST_NODES))
        coarse = np.zeros(len(ranges), bool)
        while True:
            self.nodes = [*map(nodes, ranges.values(), steps)]
            if math.prod(shape := [*map(len, self.nodes)]) > _MOST_NODES:
                raise InputError(_too_many(name, [*ranges], coarse))
            edits = (dict(zip(ranges, map(float, at), strict=True)) for at in product(*self.nodes))
            laws = [changed_input(problem, name, edit)._marginal({}) for edit in edits]
            if not (coarse := _too_coarse(laws, shape)).any():
                break
            steps[coarse] *= 3
        if laws[0].discrete and laws[0].truncate and "loc" in ranges:
            raise InputError(f"{name}.loc can have no range: it moves values across a truncation")
        self.held = np.all([law.holds(values) for law in laws], axis=0)  # by every distribution
        sides = np.clip([law.cell(values, flip) for law in laws], 0, 1).swapaxes(0, 1)
        low, high = sides.reshape(2, *shape, len(values))
        self._lows, self._highs = _padded(low, self.nodes, 1), _padded(high, self.nodes, -1)

    def sides(self, spans: Sequence[tuple[int, int]]) -> tuple[Floats, Floats]:
        """The highest low side of each value's cell, and its lowest high side, between nodes."""
        block, axes = tuple(slice(i, j + 1) for i, j in spans), tuple(range(len(spans)))
        return self._lows[block].max(axis=axes), self._highs[block].min(axis=axes)


def _padded(ranks: Floats, grid: Sequence[Floats], way: int) -> Floats:
    """Where a score turns, it and its neighbours get what its slopes could add over a step."""
    scores, margins = way * to_scores(ranks), np.zeros(ranks.shape)
    for axis, places in enumerate(grid):
        steps, own = np.diff(places), np.moveaxis(margins, axis, -1)
        slopes = np.diff(np.moveaxis(scores, axis, -1)) / np.maximum(steps, 1e-300)
        before, after = slopes[..., :-1], slopes[..., 1:]
        turns = (slopes.max(axis=-1) > 0) & (slopes.min(axis=-1) < 0)
        peaks = turns[..., None] & (before >= 0) & (after <= 0)
        own[..., 1:-1] += peaks * np.maximum(before, -after) * np.maximum(steps[:-1], steps[1:])
    return np.where(margins > 0, to_ranks(way * (scores + margins)), ranks)


def _too_coarse(laws: Sequence[Marginal], shape: Sequence[int]) -> Bools:
    """For each range, whether a mode could cross a truncation unseen between two nodes."""
    if laws[0].discrete or not any(part.truncate for part in _parts(laws[0])):
        return np.zeros(len(shape), bool)
    whole = [[law_of(part.frozen) for part in _parts(law)] for law in laws]
    quartiles = [[[part.ppf(0.25), part.isf(0.25)] for part in parts] for parts in whole]
    grid = np.reshape(quartiles, (*shape, -1, 2))
    lines = (np.moveaxis(grid, axis, 0) for axis in range(len(shape)))
    return np.array([(abs(np.diff(line, axis=0)) > np.diff(line)[1:] / 2).any() for line in lines])


def _parts(law: Marginal) -> Iterator[Marginal]:
    yield law
    for part in law.frozen.sources if isinstance(law.frozen, Derived) else ():
        yield from _parts(part)


def _too_many(name: str, keys: Sequence[str], coarse: Bools) -> str:
    if not coarse.any():
        return f"{name} has {len(keys)} ranges, and one input can have {max(_STEPS)}"
    return (
        f"the range of {name}.{keys[int(coarse.argmax())]} moves a truncated distribution too far "
        "beside its own spread; ask for it in narrower pieces"
    )


def distance(middle: Floats, others: Sequence[Floats]) -> float:
    """The most by which other correlation matrices differ, where the middle one is the identity."""
    whiten = np.linalg.inv(np.linalg.cholesky(middle))
    return max(float(np.linalg.norm(whiten @ (other - middle) @ whiten.T)) for other in others)


def widened(bounds: Bounds, reach: float) -> Bounds:
    """Bounds on any event under one Gaussian copula, for all those within this `distance` of it.

    By Hölder's inequality, Q(A) ≤ P(A)^(1 − 1/α) · E[(dQ/dP)^α]^(1/α) for any α > 1. The log of
    that moment is a sum over the eigenvalues λ of one matrix against the other. Each term is at
    most a constant times (λ − 1)², so the sum is largest when one λ takes the whole distance.
    """
    if not reach:
        return bounds
    if reach >= 1 or not (usable := reach * _POWERS < 0.9).any():
        return 0.0, 1.0
    alpha = _POWERS[usable]
    ratios = np.array([1 - reach, 1 + reach, 1 / (1 - reach), 1 / (1 + reach)])[:, None]
    room = np.maximum(alpha - (alpha - 1) * ratios, 1e-300)
    moment = (-((alpha - 1) * np.log(ratios) + np.log(room)) / 2).max(axis=0)
    with np.errstate(divide="ignore"):
        lower, upper = np.log(bounds)
    least, most = (alpha * lower - moment) / (alpha - 1), ((alpha - 1) * upper + moment) / alpha
    return min(math.exp(least.max()), bounds[0]), max(math.exp(min(most.min(), 0)), bounds[1])
