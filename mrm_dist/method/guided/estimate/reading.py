"""What the surrogates, and the results themselves, make of a set of points.

Each figure is given for every *target*: the system, and then each output if there are several.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from mrm_dist.method.arrays import Bools, Floats, compiled
from mrm_dist.method.event import Event
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.measure import to_ranks

_SCENARIOS = 16  # ways of taking one fit for each limit, whose spread is their disagreement
_TAIL_POWER = -1.75  # of Student's density with 2.5 degrees of freedom
_SAME = 1e-11  # A point's ranks come back from its physical values to within this share.


@dataclass(frozen=True)
class Reading:
    chances: Floats  # [target, point], of failure
    wariness: Floats  # [target, point]: how near the limit, for how sure the surrogates are
    verdicts: Floats  # [scenario, target, point]: whether those fits put a failure there

    @classmethod
    def at(cls, scores: Floats, event: Event, surfaces: Sequence[Surface]) -> "Reading":
        chances, nearness, verdicts = [], [], []
        count = _SCENARIOS if any(len(s.surrogate.fits) > 1 for s in surfaces) else 1
        quantiles = (np.arange(count) + 0.5) / count
        for index, surface in enumerate(surfaces):
            points, weights = surface.own.scores(scores), surface.surrogate.weights
            means, deviations = surface.surrogate.each(surface.cells.centres(points))
            each = ndtr(-means / deviations)
            chances.append(np.minimum(weights @ each, 1.0))
            nearness.append(weights @ (-means / deviations))
            picks = np.searchsorted(np.cumsum(weights), np.roll(quantiles, 5 * index))
            verdicts.append((each if surface.noisy else means < 0)[picks])
        return cls(
            by_target(event, chances),
            (1 + (by_target(event, nearness) / 2) ** 2) ** _TAIL_POWER,
            by_target(event, verdicts).swapaxes(0, 1).astype(float),
        )


def by_target(event: Event, each: Sequence[Any]) -> Any:
    """From something of each limit that is greater where the limit is passed."""
    outputs = [np.maximum.reduce([each[i] for i in own]) for own in event.outputs.values()]
    return np.array([event.chance(each), *(outputs if len(outputs) > 1 else ())])


class Known:
    """The outcomes that results decide at some points. It reads each result once."""

    def __init__(self, scores: Floats, limits: int) -> None:
        self._columns = np.ascontiguousarray(to_ranks(scores).T)
        self._outcomes = np.full((limits, len(scores)), 0.5)
        self._read = [0] * limits

    def outcomes(self, evidence: Evidence) -> Floats:
        """[target, point]: 1 for a failure, 0 for safe, and a half where it is still open."""
        for index, limit in enumerate(evidence.limits):
            boxes, fails = limit.proved(since=self._read[index])
            _mark(self._columns, boxes, fails, self._outcomes[index])
            self._read[index] += len(fails)
        return np.asarray(by_target(evidence.event, list(self._outcomes)))


@compiled
def _mark(columns: Floats, boxes: Floats, fails: Bools, outcomes: Floats) -> None:
    inside = np.empty(len(outcomes), np.bool_)
    for row in range(len(boxes)):
        inside[:] = True
        for axis in range(len(columns)):
            low, high = boxes[row, 0, axis] * (1 - _SAME), boxes[row, 1, axis] * (1 + _SAME)
            along = columns[axis]
            for point in range(len(inside)):  # Points go innermost, so that the loop vectorises.
                inside[point] &= (low <= along[point]) & (along[point] <= high)
        outcomes[inside] = fails[row]
