"""Which results a surrogate learns from, and which of their values it may believe."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints
from mrm_dist.method.event import Limit
from mrm_dist.method.guided.surrogates.features import Features
from mrm_dist.method.guided.surrogates.process import Sample
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores
from mrm_dist.method.own_axes import OwnAxes

# Beyond so many results a surrogate learns from a selection, so that its cost stops growing.
MOST_ROWS = 300
_ROWS_PER_AXIS = 24  # for a limit that rests on only some of the inputs, as others do too
_FIRST, _SPREAD, _LATEST = 0.1, 0.3, 0.15  # shares: for the slopes; and of each outcome
_MOST_CANDIDATES = 2000


@dataclass(frozen=True)
class Results:
    """A limit's first results. Rows never change, so another thread may read these views."""

    own: OwnAxes
    limit: Limit
    count: int  # of the study's results, of which these gave this output
    cells: Floats
    margins: Floats
    fails: Bools
    proves: Bools
    imported: int = 0
    most: int = MOST_ROWS  # to learn from

    @classmethod
    def first(cls, count: int, limit: LimitEvidence, imported: int = 0) -> "Results":
        """Those among the study's first `count`."""
        arrays = limit.cells, limit.margins, limit.fails, limit.proves
        rows = int(np.searchsorted(limit.arrivals, count))
        return cls(limit.own, limit.limit, count, *arrays, imported).head(rows)

    def head(self, rows: int) -> "Results":
        arrays = self.cells[:rows], self.margins[:rows], self.fails[:rows], self.proves[:rows]
        return Results(self.own, self.limit, self.count, *arrays, self.imported)

    @cached_property
    def positions(self) -> Floats:
        return np.asarray(self.cells.mean(axis=1))

    def __len__(self) -> int:
        return len(self.fails)

    def due(self, since: int, growth: float) -> float:
        """The number of results at which `since` has grown by a factor, leaving imports aside."""
        return self.imported + (since - self.imported) * growth

    @cached_property
    def sample(self) -> Sample:
        rows = self.telling_rows
        margins, fails = self.margins[rows], self.fails[rows]
        _, group, sizes = np.unique(margins, return_inverse=True, return_counts=True)
        # A value that keeps coming back is a plateau or a code, and says nothing of the distance.
        plateau = sizes[group] > self.positions.shape[1] + 2
        values = np.where(np.isfinite(margins) & ~plateau, margins - _tie(margins, fails), np.nan)
        points, own, limit = to_scores(self.positions[rows]), self.own, self.limit
        features = Features(own.measure, own.ordered)
        return Sample(points, values, fails, features, limit.margin(0.0), limit.noisy)

    @cached_property
    def for_tuning(self) -> Sample:
        """No more than usual, as that is the slow part of a fit."""
        too_many = min(len(self), self.most) > MOST_ROWS
        return (replace(self, most=MOST_ROWS) if too_many else self).sample

    @cached_property
    def telling_rows(self) -> Ints:
        if self.limit.noisy:  # A choice by their values would bias the fit.
            return np.arange(len(self))[-2 * self.most :]
        dimension = len(self.own.axes)
        most = self.most if self.own.whole else min(self.most, _ROWS_PER_AXIS * (dimension + 1))
        first, spread, latest = (round(share * most) for share in (_FIRST, _SPREAD, _LATEST))
        if len(self) <= most:
            return np.arange(len(self))
        chosen = [np.arange(first)]
        for outcome in True, False:
            rows = np.flatnonzero(self.fails == outcome)[::-1]
            by_nearness = rows[np.argsort(np.abs(self.margins[rows]), kind="stable")]
            near = by_nearness[: np.clip(len(rows) * 9 // 10, most, _MOST_CANDIDATES)]
            chosen.append(near[spread_rows(to_scores(self.positions[near]), spread)])
            chosen.append(rows[:latest])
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


def spread_rows(points: Floats, count: int) -> Ints:
    """Rows far from each other, and closer together where the inputs are likelier."""
    rows = np.zeros(min(count, len(points)), np.int64)
    priority = np.exp(-(points**2).sum(axis=1) / (2 * points.shape[1] + 4))
    nearest = np.full(len(points), 1e6)
    for slot in range(len(rows)):
        rows[slot] = np.argmax(nearest * priority)
        nearest = np.minimum(nearest, ((points - points[rows[slot]]) ** 2).sum(axis=1))
    return rows
