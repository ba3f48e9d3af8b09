"""Inputs joined by a Gaussian copula."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from mrm_dist.problem.axis import Axis, Columns

_FARTHEST = 38.0  # No float holds the probability beyond this normal score.


class Copula:
    """The inputs' normal scores are `factor` times those of the cube's coordinates.

    The factor is triangular, which makes this Rosenblatt's transform, and has no negative entry,
    which makes it monotone. No input depends on a discrete one, so cells are still boxes.
    """

    def __init__(self, axes: Sequence[Axis], factor: NDArray[np.float64]) -> None:
        self._axes = axes
        self._factor = factor

    def place(self, unit: Sequence[float], values: list[float]) -> None:
        scores = self._factor @ _score([unit[axis.index] for axis in self._axes])
        for axis, score in zip(self._axes, scores.tolist(), strict=True):
            share = float(ndtr(-abs(score)))
            values[axis.index] = axis.marginal.quantile(share, axis.flipped != (score > 0))

    def cells(self, columns: Columns) -> dict[int, tuple[Any, Any]]:
        sides = zip(self._axes, self._independent_scores(columns), strict=True)
        return {axis.index: (ndtr(low), ndtr(high)) for axis, (low, high) in sides}

    def holds(self, columns: Columns) -> dict[int, Any]:
        return {axis.index: axis.marginal.holds(columns[axis.index]) for axis in self._axes}

    def log_density(self, columns: Columns) -> Any:
        total = 0.0
        sides = self._independent_scores(columns)
        for axis, (low, high), spread in zip(self._axes, sides, np.diag(self._factor), strict=True):
            if axis.marginal.discrete:
                total += _log_mass(low, high)
            else:
                own = _scores(axis, columns)[0]
                total += axis.log_density(columns) + (own**2 - low**2) / 2 - np.log(spread)
        return np.where(np.all([*self.holds(columns).values()], axis=0), total, -np.inf)

    def _independent_scores(self, columns: Columns) -> list[tuple[Any, Any]]:
        """The cell's sides as normal scores, by forward substitution."""
        sides: list[tuple[Any, Any]] = []
        for axis, row in zip(self._axes, self._factor.tolist(), strict=True):
            mean = sum(weight * side[0] for weight, side in zip(row, sides, strict=False))
            spread = row[len(sides)]
            low, high = _scores(axis, columns)
            sides.append(((low - mean) / spread, (high - mean) / spread))
        return sides


def _scores(axis: Axis, columns: Columns) -> tuple[Any, Any]:
    """The normal scores of an input's own cell, each from whichever tail is smaller."""
    before = axis.marginal.cell(columns[axis.index], axis.flipped)
    after = axis.marginal.cell(columns[axis.index], not axis.flipped)[::-1]
    low, high = np.where(np.less(before, 0.5), _score(before), -_score(after))
    return low, high


def _score(shares: Any) -> Any:
    return ndtri(np.clip(shares, 0.0, 1.0)).clip(-_FARTHEST, _FARTHEST)


def _log_mass(low: Any, high: Any) -> Any:
    """Of the normal probability between two scores."""
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore"):
        return near + np.log(-np.expm1(far - near))
