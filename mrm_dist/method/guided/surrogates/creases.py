"""A margin with creases, as when the output is a peak over a mesh, over time or over mechanisms.

A smooth process rounds the creases off. Here a few planes say which piece rules where: the lowest.
Each piece then has slopes and bends of its own, on top of all that the process gives them alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.surrogates.features import Features

_SOFTNESS = 0.12  # in scores: planes that are this close share a point
_COOLING = *np.geomspace(0.5, _SOFTNESS, 7), *[_SOFTNESS] * 4  # so that they can trade results
_OFFSET, _BEND = 2.0, 0.1  # the deviation of a piece's own offset; of its bends, over its slopes'
_STEP = 0.7  # of the way to the best planes for the pieces as they are
_PIECE_COST = 2.0  # in log-likelihood


@dataclass(frozen=True)
class Creases:
    planes: Floats  # a row each: the offset and the slopes

    def at(self, features: Features, scores: Floats) -> tuple[Floats, Floats]:
        """As a trend: no value that is known beforehand, and terms for the process to weigh."""
        shares = _shares(self.planes, scores, _SOFTNESS)
        terms = np.hstack([_terms(scores), _BEND / scores.shape[1] ** 0.5 * scores**2])
        return _rounding(shares, _SOFTNESS), _by_piece(shares, terms)

    @classmethod
    def guessed(
        cls, points: Floats, margins: Floats, normals: Floats, count: int, rng: np.random.Generator
    ) -> "Creases":
        """A plane through each of some low results, whose unit normals differ most."""
        appeal = np.where(margins < np.quantile(margins, 0.6), 1.0, 1e-3)
        gaps, planes = np.full(len(points), 2.0), []
        for _ in range(count):
            odds = appeal * gaps**2 + 1e-12
            row = rng.choice(len(points), p=odds / odds.sum())
            gaps = np.minimum(gaps, 1 - normals @ normals[row])
            planes.append([margins[row] - normals[row] @ points[row], *normals[row]])
        return cls(np.array(planes))

    def fitted(self, points: Floats, margins: Floats, whiten: Floats) -> tuple[float, "Creases"]:
        """By Gauss and Newton, with its log evidence. `whiten` undoes the process's covariance."""
        planes, terms = self.planes, _terms(points)
        for softness in _COOLING:
            shares = _shares(planes, points, softness)
            design = whiten @ _by_piece(shares, terms)
            targets = whiten @ (margins - _rounding(shares, softness))
            root, sizes, _ = dposv(design.T @ design + np.eye(planes.size), design.T @ targets)
            planes = planes + _STEP * (sizes.reshape(planes.shape) * _priors(points) - planes)
        kept = shares.sum(axis=0) > 0.5
        evidence = -targets @ (targets - design @ sizes) / 2 - np.log(root.diagonal()).sum()
        return float(evidence - _PIECE_COST * kept.sum()), Creases(planes[kept].round(4))


def _priors(points: Floats) -> Floats:
    return np.append(_OFFSET, np.full(points.shape[1], points.shape[1] ** -0.5))


def _terms(points: Floats) -> Floats:
    """Of a plane, such that its coefficients are standard normal."""
    return np.asarray(np.column_stack([np.ones(len(points)), points]) * _priors(points))


def _shares(planes: Floats, points: Floats, softness: float) -> Floats:
    """[point, piece]"""
    heights = (planes[:, :1] + planes[:, 1:] @ points.T) / softness
    odds = np.exp(heights.min(axis=0) - heights)  # Sums down so few rows are the quicker.
    return np.asarray((odds / odds.sum(axis=0)).T)


def _rounding(shares: Floats, softness: float) -> Floats:
    """The soft minimum of the planes, less their mean by these shares."""
    return np.asarray(softness * (shares * np.log(shares + 1e-300)).sum(axis=1))


def _by_piece(shares: Floats, terms: Floats) -> Floats:
    return np.asarray((shares[:, :, None] * terms[:, None]).reshape(len(terms), -1))
