"""The surrogates' integral: weighted points along lines, crowded about where each meets the limit.

Each line is cut into strata, with one edge on the limit, and has a random point in each. So a sum
over the points is unbiased for any integral, and nearly exact for that of the surrogates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.guided.estimate.lines import Lines, Sheaf
from mrm_dist.method.guided.estimate.target import Reading, Target
from mrm_dist.method.guided.numerics import finite

# The strata's inner edges, about the limit: so many spreads, plus so many scores.
_SPREADS = np.array([-2.5, -2.5, -1.0, 0.0, 1.0, 2.5, 2.5])
_STEPS = np.array([-0.8, 0.0, 0.0, 0.0, 0.0, 0.0, 0.4])
_WIDTHS = np.array([2.2, *[1.0] * len(_STEPS)])  # The first must reach the far side's tail too.
_GOLDEN = (5**0.5 - 1) / 2
_PILOT_LINES = 256
_COMMON = 0.8  # Beyond this chance, an outcome is better found from that of the other.
_ALIGNED = 0.85  # the cosine above which two modes share their lines
_STRAY = 0.03  # A pilot's point with this share of the probability is of a mode with no lines yet.


@dataclass(frozen=True)
class Cloud:
    target: Target
    sheaves: Sequence[Sheaf]
    scores: Floats
    weights: Floats
    blocks: Ints
    owners: Ints  # the sheaf of each point

    @classmethod
    def of(cls, target: Target, lines: int, rng: np.random.Generator) -> Self:
        """Aim at each design point, and adapt to what a pilot finds."""
        pilot = cls.along(target, sheaves_of(target), min(lines // 2, _PILOT_LINES), rng)
        sheaves = pilot._adapted()
        if pilot.masses.sum() > _COMMON * pilot.weights.sum():
            target, scale = replace(target, turned=True), target.inner_spread()
            zero = np.zeros(target.measure.dimension - 1)
            sheaves = [replace(sheaf, centre=zero, scales=zero + scale) for sheaf in sheaves]
        return cls.along(target, sheaves, lines, rng)

    @classmethod
    def along(
        cls, target: Target, sheaves: Sequence[Sheaf], count: int, rng: np.random.Generator
    ) -> Self:
        lines, scores = Lines.of(sheaves, count, rng), target.measure.scores
        roots, misses, slopes = target.crossings(lines)
        deviations = target.read(scores(lines.at(roots)), decided=False).deviations
        spreads = np.clip(np.hypot(deviations, misses) / slopes, 1e-7, 0.5)
        inner = roots[:, None] + spreads[:, None] * _SPREADS + _STEPS
        steps, masses = _stratified(finite(inner, "the limit's crossings"), lines.entries, rng)
        rows, columns = np.nonzero(masses * lines.weights[:, None] > 1e-200)
        normals = lines.bases[rows] + steps[rows, columns, None] * lines.directions[rows]
        weights = masses[rows, columns] * lines.weights[rows]
        blocks, owners = lines.blocks[rows], lines.sheaves[rows]
        return cls(target, sheaves, scores(normals), weights, blocks, owners)

    @cached_property
    def reading(self) -> Reading:
        return self.target.read(self.scores)

    @cached_property
    def masses(self) -> Floats:
        """Each point's part of the rarer outcome's probability."""
        return np.asarray(self.weights * self.reading.chances)

    @cached_property
    def fluxes(self) -> Floats:
        """What each point's mass would change by, if its margin were one deviation off."""
        reading = self.reading
        return np.asarray(self.weights * reading.open * np.exp(-(reading.gaps**2) / 2) / 2.5066)

    @cached_property
    def probability(self) -> float:
        """Of failure."""
        rarer = float(np.clip(self.masses.sum(), 1e-30, 1 - 1e-15))
        return rarer if self.target.side > 0 else 1 - max(rarer, 1e-15)

    def _adapted(self) -> list[Sheaf]:
        normals = self.target.measure.normals(self.scores)
        masses, sheaves = self.masses / (self.masses.sum() + 1e-300) + 1e-30, []
        for index, sheaf in enumerate(self.sheaves):
            own = self.owners == index
            share = float(masses[own].sum()) ** 0.7 + 0.1 * sheaf.share
            sheaves.append(replace(sheaf.fitted(normals[own], masses[own]), share=share))
        strays = [row for row in np.argsort(-masses)[:3] if masses[row] > _STRAY]
        return _apart(sheaves + [Sheaf.through(normals[row], masses[row]) for row in strays])


def sheaves_of(target: Target) -> list[Sheaf]:
    """One through each design point that is apart from the others."""
    centres = target.centres()
    shares = ndtr(-np.linalg.norm(centres, axis=1)) ** 0.5 + 1e-150
    return _apart([*map(Sheaf.through, centres, shares / shares.sum())])


def evenly(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows in proportion to their odds, by systematic sampling. Some may come twice."""
    totals = np.cumsum(odds + 1e-300)
    return np.asarray(totals.searchsorted((np.arange(count) + rng.random()) / count * totals[-1]))


def _apart(sheaves: Sequence[Sheaf]) -> list[Sheaf]:
    kept: list[Sheaf] = []
    for sheaf in sheaves:
        if all(sheaf.direction @ other.direction < _ALIGNED for other in kept):
            kept.append(sheaf)
    return kept


def _stratified(inner: Floats, entries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """[line, stratum]: a random step in each, and the normal probability that it stands for."""
    edges = np.pad(inner, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    edges = np.maximum(edges, entries[:, None])
    before, after = ndtr(-edges[:, :-1] / _WIDTHS), ndtr(-edges[:, 1:] / _WIDTHS)
    places = (np.arange(len(edges))[:, None] * _GOLDEN + rng.random(len(_WIDTHS))) % 1
    steps = -_WIDTHS * ndtri((after + places * (before - after)).clip(1e-300, 1 - 1e-16))
    return steps, (before - after) * _WIDTHS * np.exp(((steps / _WIDTHS) ** 2 - steps**2) / 2)
