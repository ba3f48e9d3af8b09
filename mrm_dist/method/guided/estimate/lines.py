"""Line sampling: random parallel lines through each mode, in independent normals.

Space is shared out among the modes by whose plane a point is furthest beyond. A line that runs
along a mode's direction then enters that mode's share once, and never leaves it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mrm_dist.method.arrays import Floats, Ints

BLOCKS = 4  # of each sheaf's lines. Each is spread evenly, so their differences show the noise.
_WIDE = 4  # One further line for so many is drawn far more widely, to bound the weights.
_FEWEST, _CALIBRATED = 16, 128  # lines in a sheaf: at least; and for `_calibrated` to add no bias


@dataclass(frozen=True)
class Sheaf:
    """A normal distribution of lines. A line's base is its point nearest the origin."""

    direction: Floats  # of unit length, toward the rarer outcome
    index: float  # how far along it the mode's plane lies
    share: float  # of the lines, before the shares are scaled to sum to one
    axes: Floats  # orthonormal rows, across the direction
    centre: Floats  # along those axes
    scales: Floats

    @classmethod
    def through(cls, point: Floats, share: float) -> Self:
        point = point - 1e-9  # A limit through the medians is crossed along the diagonal.
        index = float(np.linalg.norm(point))
        axes = np.linalg.svd(point[None])[2][1:]
        scales = np.full(len(axes), 1 + 0.5 / len(point) ** 0.5)
        return cls(point / index, index, share, axes, 0 * scales, scales)

    def fitted(self, points: Floats, masses: Floats) -> Self:
        """To weighted points of the rarer outcome, by the cross-entropy method."""
        masses, across = masses / masses.sum(), points @ self.axes.T
        # Sampling noise alone moves the mean and spreads the eigenvalues this far.
        noise, mean = len(self.axes) * (masses @ masses), masses @ across
        variances, turn = np.linalg.eigh((across - mean).T @ ((across - mean) * masses[:, None]))
        variances = np.maximum(variances[::-1] / (1 + noise**0.5), 1.0)
        turn, trust = turn[:, ::-1], (mean @ mean) / (mean @ mean + noise + 1e-12)
        scales = np.minimum(np.sqrt(variances), 3.0) * (1 + 0.5 / len(self.direction))
        return replace(self, axes=turn.T @ self.axes, centre=trust * mean @ turn, scales=scales)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """Bases, the weights with which a sum over them is an integral, and their blocks."""
        dimension, wide = len(self.axes), 1 + 1.6 / len(self.direction) ** 0.5
        parts = (count, self.centre, self.scales), (count // _WIDE, 0.0, np.full(dimension, wide))
        across = np.concatenate([at + by * quasi_normals(n, dimension, rng) for n, at, by in parts])
        squares = (across**2).sum(axis=1)
        weights = 1 / sum(
            n * np.exp((squares - (((across - at) / by) ** 2).sum(axis=1)) / 2 - np.log(by).sum())
            for n, at, by in parts
        )
        blocks = np.concatenate([np.arange(n) * BLOCKS // n for n, _, _ in parts])
        return across @ self.axes, _calibrated(np.asarray(weights)), blocks


@dataclass(frozen=True)
class Lines:
    """A row for each line `base + t * direction`."""

    bases: Floats
    directions: Floats
    weights: Floats
    blocks: Ints
    sheaves: Ints
    entries: Floats  # the t at which it enters its mode's share of space
    indices: Floats  # the t at which it meets its mode's plane

    @classmethod
    def of(cls, sheaves: Sequence[Sheaf], count: int, rng: np.random.Generator) -> Self:
        """About `count` of them."""
        shares = np.array([sheaf.share for sheaf in sheaves])
        sizes = 2 ** np.log2(np.maximum(count * shares / shares.sum(), _FEWEST)).round().astype(int)
        samples = [sheaf.sample(int(size), rng) for sheaf, size in zip(sheaves, sizes, strict=True)]
        bases, weights, blocks = map(np.concatenate, zip(*samples, strict=True))
        own = np.repeat(np.arange(len(sheaves)), [len(sample[0]) for sample in samples])
        directions = np.array([sheaf.direction for sheaf in sheaves])
        indices = np.array([sheaf.index for sheaf in sheaves])
        leads = bases @ directions.T - indices + indices[own, None]
        entries = leads / np.maximum(1 - directions[own] @ directions.T, 1e-12)
        entries[np.arange(len(own)), own] = -np.inf
        return cls(bases, directions[own], weights, blocks, own, entries.max(axis=1), indices[own])

    def at(self, steps: Floats) -> Floats:
        return np.asarray(self.bases + steps[:, None] * self.directions)


def quasi_normals(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Sobol' points, shifted at random so that each is a standard normal one."""
    return np.asarray(ndtri(((_sobol(count, dimension) + rng.random(dimension)) % 1).clip(1e-16)))


@cache
def _sobol(count: int, dimension: int) -> Floats:
    return qmc.Sobol(max(dimension, 1), rng=0).random(count)[:, :dimension]


def _calibrated(weights: Floats) -> Floats:
    """Made to sum to one, by regression on themselves: a plane is then integrated exactly."""
    apart = weights - weights.mean()
    if len(weights) < _CALIBRATED or apart.std() < 1e-6 * weights.mean():
        return weights
    return np.asarray(weights * (1 + apart * (1 - weights.sum()) / (apart @ apart)).clip(0.5, 1.5))
