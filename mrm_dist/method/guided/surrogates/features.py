"""What a margin tends to be simple in: each input's score, or its physical value."""

from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.measure import GRID, Measure

_STRAIGHT = 0.01  # A value this close to its score throughout adds nothing to it.
_FARTHEST = 30.0  # standard deviations; heavy tails are cut off there


def standardised(values: Floats) -> Floats:
    """Rows of values at `GRID`, made to rise by about one for each unit of the score."""
    low, middle, high = (values[:, [np.searchsorted(GRID, score)]] for score in (-1, 0, 1))
    spread = (high - low) / 2
    shapes = np.where(spread != 0, (values - middle) / np.where(spread != 0, spread, 1.0), GRID)
    return np.asarray(np.clip(np.nan_to_num(shapes), -_FARTHEST, _FARTHEST))


class Features:
    """Each rises along its axis. An unordered axis has them negated too, so either slope fits."""

    def __init__(self, measure: Measure, ordered: Bools) -> None:
        shapes = standardised(measure.values)
        bent = np.flatnonzero(np.abs(shapes - GRID).max(axis=1) > _STRAIGHT)
        axes = np.append(np.arange(measure.dimension), bent)
        tables = np.concatenate([np.tile(GRID, (measure.dimension, 1)), shapes[bent]])
        self.axes = np.append(axes, axes[~ordered[axes]])  # that each feature belongs to
        self._tables = np.concatenate([tables, -tables[~ordered[axes]]])
        self._values, self._shapes = measure.values, shapes
        self.loads = measure.values[:, 0] > measure.values[:, -1]  # The margin falls as they rise.

    def plain_and_logarithmic(self, scores: Floats) -> tuple[Floats, Floats]:
        """Rows of physical values, and of their logarithms for the inputs that keep their sign."""
        axes = np.arange(len(self._shapes))
        return _interpolated(scores, axes, self._shapes), _interpolated(scores, axes, self._logs)

    @cached_property
    def _logs(self) -> Floats:
        medians = self._values[:, [len(GRID) // 2]]
        ratios = self._values / np.where(medians != 0, medians, np.inf)
        signed = (ratios[:, np.abs(GRID) <= 4] > 0).all(axis=1, keepdims=True)
        least = np.where(ratios > 0, ratios, np.inf).min(axis=1, keepdims=True).clip(max=1)
        return np.where(signed, standardised(np.log(np.maximum(ratios, least))), self._shapes)

    def __call__(self, scores: Floats) -> Floats:
        """A row of features for each row of scores."""
        return _interpolated(scores, self.axes, self._tables)

    def gradients(self, slopes: Floats, scores: Floats) -> Floats:
        """In the scores, of rows of slopes in the features, each at its own row of scores."""
        rises = slopes * (self(scores + 0.25) - self(scores - 0.25)) * 2
        return np.asarray(rises @ np.eye(scores.shape[1])[self.axes])


@compiled
def _interpolated(scores: Floats, axes: Ints, tables: Floats) -> Floats:
    """By the cubic through four knots. Beyond the grid, a table goes on in a straight line."""
    features, first, step = np.empty((len(scores), len(axes))), GRID[0], GRID[1] - GRID[0]
    for row in range(len(scores)):
        for column, axis in enumerate(axes):
            place = (scores[row, axis] - first) / step
            knot = min(max(int(place), 1), len(GRID) - 3)
            before, low = tables[column, knot - 1], tables[column, knot]
            high, after = tables[column, knot + 1], tables[column, knot + 2]
            share = place - knot
            bend = (2 - share) * (before - 2 * low + high) + (1 + share) * (low - 2 * high + after)
            sag = max(share * (1 - share), 0.0) * bend / 6
            features[row, column] = low + share * (high - low) - sag
    return features
