"""How probable ranks are. That is a fact about the uncertainty, whatever the simulator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats, Ints

FAR = 37.0  # stands in for infinity: the normal tail beyond it is about 1e-300
GRID = np.linspace(-8.0, 8.0, 129)  # the scores at which the inputs' values are tabulated


def to_scores(ranks: Floats) -> Floats:
    """Each input's own normal score."""
    return np.clip(ndtri(ranks), -FAR, FAR)


def to_ranks(scores: Floats) -> Floats:
    return np.clip(ndtr(scores), 1e-300, 1 - 2.0**-53)


@dataclass(frozen=True)
class Measure:
    """A Gaussian copula: the scores are `factor` times independent *normals*.

    The factor is triangular, so the normals' ranks are Rosenblatt's transform (the paper's T), and
    uniform on the unit cube. For independent inputs, scores and normals are the same.
    """

    correlation: Floats  # of the scores
    values: Floats  # a row per axis: the physical values at `GRID`, which only surrogates read
    seeds: tuple[int, ...] = ()  # the axes with no smoothness, which are noise to a surrogate

    @classmethod
    def standard(cls, dimension: int) -> "Measure":
        """Of independent standard normal inputs."""
        return cls(np.eye(dimension), np.tile(GRID, (dimension, 1)))

    @property
    def dimension(self) -> int:
        return len(self.correlation)

    @cached_property
    def independent(self) -> bool:
        return bool(np.count_nonzero(self.correlation) == self.dimension)

    @cached_property
    def factor(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.correlation), float)

    def scores(self, normals: Floats) -> Floats:
        return normals if self.independent else normals @ self.factor.T

    def normals(self, scores: Floats) -> Floats:
        return scores if self.independent else scores @ self._inverse.T

    def restricted(self, axes: Ints, signs: Floats) -> "Measure":
        """Of these axes alone, with those of negative sign turned round."""
        correlation = self.correlation[np.ix_(axes, axes)] * np.outer(signs, signs)
        values = self.values[axes]
        return Measure(correlation, np.where(signs[:, None] < 0, values[:, ::-1], values))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(solve_triangular(self.factor, np.eye(self.dimension), lower=True))
