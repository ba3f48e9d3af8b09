"""The density of a Gaussian copula, at physical points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

from mrm_dist.problem.conditional import Axis, Columns

_FARTHEST = 38.0  # No float holds the probability beyond this normal score.


def log_copula(axes: Sequence[Axis], correlation: NDArray[np.float64], columns: Columns) -> Any:
    """What the correlations add to the log density of independent inputs.

    It is NaN if discrete inputs are still correlated once the continuous ones are given, as their
    joint mass has no closed form.
    """
    order = sorted(range(len(axes)), key=lambda index: axes[index].usual.discrete)
    factor = np.linalg.cholesky(correlation[np.ix_(order, order)])
    normals: list[Any] = []  # of the continuous inputs, by forward substitution
    total = np.zeros(np.shape(columns)[1:])
    for position, (index, row) in enumerate(zip(order, factor, strict=True)):
        if np.abs(row[len(normals) : position]).sum() > 1e-12:
            return total + np.nan
        mean = sum(weight * normal for weight, normal in zip(row, normals, strict=False))
        own = _scores(axes[index], columns)
        low, high = (own - mean) / row[position]
        if axes[index].usual.discrete:
            total += _log_mass(low, high) - _log_mass(*own)
        else:
            total += (own[0] ** 2 - low**2) / 2 - np.log(row[position])
            normals.append(low)
    return total


def _scores(axis: Axis, columns: Columns) -> Any:
    """The normal scores of the two sides of an input's cell, each from the smaller tail."""
    before = axis.usual.cell(columns[axis.index], axis.flipped)
    after = axis.usual.cell(columns[axis.index], not axis.flipped)[::-1]
    return np.where(np.less(before, 0.5), _score(before), -_score(after))


def _score(shares: Any) -> Any:
    return ndtri(np.clip(shares, 0.0, 1.0)).clip(-_FARTHEST, _FARTHEST)


def _log_mass(low: Any, high: Any) -> Any:
    """Of the normal probability between two scores."""
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore"):
        return near + np.log(-np.expm1(far - near))
