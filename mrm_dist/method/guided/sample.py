"""Which results a surrogate learns from, and which of their values it may believe."""

from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.space import to_normal
from mrm_dist.method.guided.surrogate import Sample

# Beyond their sum a surrogate learns from a selection, so that its cost stops growing.
_FIRST_ROWS = 30  # which show the slope
_SPREAD_ROWS = 90  # of each outcome, over the surface
_LATEST_ROWS = 45  # of each outcome
_MOST_ROWS = _FIRST_ROWS + 2 * (_SPREAD_ROWS + _LATEST_ROWS)
_MOST_CANDIDATES = 2000


@dataclass(frozen=True)
class Results:
    """The first results of a study. Rows never change, so another thread may read these views."""

    positions: Floats
    corners: Floats
    margins: Floats
    fails: Bools
    imported: int = 0

    @classmethod
    def first(cls, count: int, evidence: Evidence) -> "Results":
        rows = slice(count)
        return cls(
            evidence.positions[rows],
            evidence.corners[rows],
            evidence.margins[rows],
            evidence.fails[rows],
            evidence.imported,
        )

    def __len__(self) -> int:
        return len(self.fails)

    def due(self, since: int, growth: float) -> float:
        """The number of results at which `since` has grown by a factor, leaving imports aside."""
        return self.imported + (since - self.imported) * growth

    def sample(self) -> Sample:
        rows = self._telling_rows()
        margins, fails = self.margins[rows], self.fails[rows]
        _, group, sizes = np.unique(margins, return_inverse=True, return_counts=True)
        # A value that keeps coming back is a plateau or a code, and says nothing of the distance.
        plateau = sizes[group] > self.positions.shape[1] + 2
        values = np.where(np.isfinite(margins) & ~plateau, margins - _tie(margins, fails), np.nan)
        return Sample(to_normal(self.positions[rows]), values, fails)

    def _telling_rows(self) -> Ints:
        if len(self) <= _MOST_ROWS:
            return np.arange(len(self))
        chosen = [np.arange(_FIRST_ROWS)]
        for outcome in True, False:
            rows = np.flatnonzero(self.fails == outcome)[::-1]
            by_nearness = rows[np.argsort(np.abs(self.margins[rows]), kind="stable")]
            near = by_nearness[: np.clip(len(rows) * 9 // 10, _MOST_ROWS, _MOST_CANDIDATES)]
            chosen.append(near[_spread(to_normal(self.positions[near]), _SPREAD_ROWS)])
            chosen.append(rows[:_LATEST_ROWS])
        return np.unique(np.concatenate(chosen))


def has_slope(margins: Floats) -> bool:
    """Whether the margins say more than pass or fail."""
    return len(np.unique(margins[np.isfinite(margins)])) > 2


def _tie(margins: Floats, fails: Bools) -> float:
    """Where a stepped output lands on the threshold, the outcome changes half a step further."""
    ties = margins == 0
    beyond = margins[np.isfinite(margins) & (fails != fails[ties].any())]
    if not ties.any() or not len(beyond):
        return 0.0
    return float(beyond[np.argmin(np.abs(beyond))] / 2)


def _spread(points: Floats, count: int) -> Ints:
    """Rows far from each other, and closer together where the inputs are likelier."""
    rows = np.zeros(min(count, len(points)), np.int64)
    priority = np.exp(-(points**2).sum(axis=1) / (2 * points.shape[1] + 4))
    nearest = np.full(len(points), 1e6)
    for slot in range(len(rows)):
        rows[slot] = np.argmax(nearest * priority)
        nearest = np.minimum(nearest, ((points - points[rows[slot]]) ** 2).sum(axis=1))
    return rows
