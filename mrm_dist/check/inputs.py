"""Each input's distribution in a few numbers, so that a slip shows before a call is paid for."""

import math
import warnings

import numpy as np
from scipy.special import ndtr

from mrm_dist.problem.cube import Cube
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.marginal import Marginal
from mrm_dist.report.columns import aligned

_QUANTILES = 0.001, 0.5, 0.999
_SCORES = np.linspace(-8, 8, 1601)


def input_table(cube: Cube) -> list[str]:
    titles = ["input", "mean", "std", *(f"{100 * share:g}%" for share in _QUANTILES)]
    rows = [[*titles, "unit", "description"]]
    for item, marginal in zip(cube.problem.inputs, cube.marginals, strict=True):
        mean, std = moments(item, marginal)
        numbers = [mean, std, *map(marginal.quantile, _QUANTILES)]
        # Enough digits to show the spread, and none that are only rounding.
        spread = numbers[-1] - numbers[2]
        digits = 4 + (max(0, int(math.log10(abs(numbers[3]) / spread + 1))) if spread else 2)
        shown = [_show(x if abs(x) > 1e-12 * spread or x != mean else 0, digits) for x in numbers]
        rows.append([item.name, *shown, item.unit or "", item.description or ""])
    return aligned(rows)


def moments(item: Input, marginal: Marginal) -> tuple[float, float]:
    """The mean and the standard deviation, after truncation. Heavy tails may leave it neither."""
    with warnings.catch_warnings(action="ignore"):
        whole = float(item.distribution.mean()), float(item.distribution.std())
    if item.truncate is None:
        return whole
    values = np.array([marginal.quantile(float(ndtr(-abs(z))), z > 0) for z in _SCORES], float)
    weights = np.exp(-(_SCORES**2) / 2)
    if marginal.discrete:
        values = np.unique(values)
        weights = np.diff(marginal.cell(values)[1], prepend=0.0)
    mean = float(np.average(values, weights=weights))
    cut = mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))
    bounded = math.isfinite(marginal.high - marginal.low)
    mean, std = (c if bounded or math.isfinite(w) else w for c, w in zip(cut, whole, strict=True))
    return mean, std


def _show(number: float, digits: int) -> str:
    return (
        f"{float(f'{number:.{digits}g}'):.{max(digits, 6)}g}" if math.isfinite(number) else "none"
    )
