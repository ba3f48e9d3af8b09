"""Greedy probes: points just off the expected surface that would decide the most volume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Floats, compiled
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.guided.surrogates.surface import Crossings, Surface
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores
from mrm_dist.method.order import Cell, rows_inside

_FIRST_LINES = 40
_LATER_LINES = 24
_ROUNDS = 3
_NEGLIGIBLE = 2e-3  # share of the region, or of p, in a tail that is not worth a visit
_EXACT_UP_TO = 5  # inputs; beyond, the boxes are so many that gains are cheaper to sample
_WITNESSES = 1500
_INNER_WITNESSES = 32
_NEIGHBOURS = 2000
_SURE = 6.0  # spreads of room on a line, from which it pays to stand clear of the crossing


@dataclass(frozen=True)
class Bearing:
    """Roughly where a limit lies, in its own scores."""

    point: Floats  # a likely one on it
    normal: Floats  # of the limit there
    probability: float  # of failure


@dataclass(frozen=True)
class Candidate:
    worth: float
    point: Floats
    failing: bool  # the outcome hoped for
    gap: float  # the undecided length of its line


class Prober:
    """The search for one probe: lines all over the region, then ever nearer the best of them.

    Points are in the limit's own scores.
    """

    def __init__(
        self,
        evidence: Evidence,
        running: Floats,
        limit: LimitEvidence,
        surface: Surface,
        bearing: Bearing,
        rng: np.random.Generator,
    ) -> None:
        self._limit = limit
        self._region = region = limit.region
        self._surface = surface
        self._known = Orthants.of(limit.cells, limit.fails, limit.proves, limit.own.ordered)
        self._rng = rng
        self.probability = p = min(max(bearing.probability, region.lower, 1e-30), region.upper)
        # A low tail may fail throughout, and a high one holds its own share of the failures.
        small = _NEGLIGIBLE * min(region.volume, p, max(1 - p, 1e-12))
        self._limits = float(ndtri(small / max(1 - p, 1e-12))), -float(ndtri(small / p))
        self._rise = np.maximum(bearing.normal, 0.0) + 0.5 / region.dimension**0.5
        self._anchor = bearing.point
        self._running = limit.own.scores(to_scores(running))
        self._calls = [limit.own.scores(calls) for calls in _calls(evidence)]

    def best(self, stakes: dict[bool, float], care: float) -> Candidate:
        """`stakes` are what a unit of volume is worth, if decided as failing and as safe."""
        best = self._best(self._first_starts(), stakes)
        for step in range(round(care * _ROUNDS)):
            sizes = min(best.gap, 2.0) * np.exp(
                self._rng.uniform(-2.0, 0.0, (_LATER_LINES, 1)) - step / 3
            )
            starts = best.point + sizes * self._rng.standard_normal((_LATER_LINES, len(best.point)))
            rival = self._best(starts, {best.failing: stakes[best.failing]})
            best = max(best, rival, key=lambda candidate: candidate.worth)
        return best

    def best_beside(self, fixed: Floats, failing: bool) -> Candidate:
        """For a call that another limit's probe has set some scores of. The free ones are NaN."""
        free = np.isnan(fixed)
        starts = np.where(free, self._first_starts(), fixed)
        best = self._best(starts, {failing: 1.0}, np.where(free, 1.0, 1e-9))
        return Candidate(best.worth, np.where(free, best.point, fixed), failing, best.gap)

    def _first_starts(self) -> Floats:
        """Points of the region, and the largest orthants, whose corners may be worth pushing."""
        starts = [to_scores(self._region.sample(_FIRST_LINES, self._rng))]
        for corners, side in (self._known.failing[-200:], 1), (self._known.safe[-200:], -1):
            largest = np.argsort(ndtr(side * corners).prod(axis=1))[-3:]
            starts.append(corners[largest, : self._region.dimension])
        return np.concatenate(starts)

    def _best(
        self, starts: Floats, stakes: dict[bool, float], free: Floats | float = 1.0
    ) -> Candidate:
        direction = self._rise * free * self._limit.own.ordered + 1e-12
        direction /= np.linalg.norm(direction)
        starts = np.clip(starts, *self._limits)
        bases = starts - np.outer(starts @ direction, direction)
        start, tolerance = float(self._anchor @ direction), self._limit.limit.tolerance
        by_offset: dict[float, Crossings] = {}
        found = []
        for failing, stake in stakes.items():
            offset = -tolerance if failing else tolerance  # Any nearer, it would prove nothing.
            if offset not in by_offset:
                by_offset[offset] = self._surface.cross(
                    bases, direction, self._known, start, self._limits, offset
                )
            crossings = by_offset[offset]
            steps, chances = _stand_off(crossings, failing)
            points = np.clip(bases + steps[:, None] * direction, *self._limits)
            reach = crossings.low - steps if failing else crossings.high - steps
            worth = stake * chances * self._gains(points, failing)
            worth *= self._clear(points, direction, reach)
            row = int(np.argmax(np.nan_to_num(worth)))
            gap = float(crossings.high[row] - crossings.low[row])
            found.append(Candidate(float(worth[row]), points[row], failing, gap))
        return max(found, key=lambda candidate: candidate.worth)

    def _clear(self, points: Floats, direction: Floats, reach: Floats) -> Floats:
        """The share of its worth that a point keeps, given the calls that run or have crashed.

        It would decide its line for the signed length `reach`, of which those may take a part.
        """
        ordered = np.ones(len(direction), bool)
        low, high = Orthants(self._running, self._running, ordered).span(points, direction)
        left = np.fmin(np.where(reach < 0, low, high) / reach, 1.0) ** 2
        return np.where((low >= 0) | (high <= 0), 1e-6, left) * _answered(points, *self._calls)

    def _gains(self, points: Floats, failing: bool) -> Floats:
        """The probability that each point would decide."""
        region, sides = self._region, ndtr(self._surface.cells.sides(points))
        decided = self._limit.own.order.decided(Cell(sides[:, 0], sides[:, 1]), failing)
        independent = region.measure.independent
        if independent and region.dimension <= _EXACT_UP_TO:
            scale = min(region.volume, self.probability if failing else 1 - self.probability)
            return _box_gains(region.tree, decided, 1e-3 * scale / len(self._limit))
        sizes = decided[:, 1] - decided[:, 0]
        volumes = sizes.prod(axis=1)
        if volumes.max() > region.volume / 5 or (
            not independent and region.dimension <= _EXACT_UP_TO
        ):
            counts = np.array([len(rows_inside(self._witnesses, box)) for box in decided])
            return np.asarray(counts / _WITNESSES * region.volume)
        # So small an orthant would hold too few of the region's points: sample it instead.
        inner = (decided[:, :1] + sizes[:, None] * self._shares).reshape(-1, region.dimension)
        low, high = self._known.span(to_scores(inner), self._rise * self._limit.own.ordered)
        return np.asarray(volumes * ((low < 0) & (high > 0)).reshape(len(points), -1).mean(axis=1))

    @cached_property
    def _witnesses(self) -> Floats:
        """Points of the region, less those that only its rough cuts have left in it."""
        ranks = self._region.sample(_WITNESSES, self._rng)
        if self._region.measure.independent:
            return ranks
        low, high = self._known.span(to_scores(ranks), self._rise * self._limit.own.ordered)
        return np.where(((low < 0) & (high > 0))[:, None], ranks, np.nan)

    @cached_property
    def _shares(self) -> Floats:
        return self._rng.random((_INNER_WITNESSES, self._region.dimension))


def clear_of_crashes(evidence: Evidence, scores: Floats) -> Floats:
    """The share of its worth that each point keeps. Simulators crash in patches."""
    return _answered(scores, *_calls(evidence))


def _calls(evidence: Evidence) -> tuple[Floats, Floats]:
    return to_scores(evidence.unknown.positions), to_scores(evidence.positions[-_NEIGHBOURS:])


def _answered(points: Floats, crashed: Floats, answered: Floats) -> Floats:
    """By the nearest calls."""
    if not len(crashed):
        return np.ones(len(points))
    bad, good = (((cdist(points, at) + 1e-9) ** -6).sum(axis=1) for at in (crashed, answered))
    return np.asarray((good / (good + bad)) ** 2)


def _stand_off(crossings: Crossings, failing: bool) -> tuple[Floats, Floats]:
    """Where to probe each line, and the chance of the outcome hoped for.

    The surer the surrogate, the less it costs to stand well clear of its crossing.
    """
    middle, spread = crossings.middle, crossings.spread
    low, high = ndtr((crossings.low - middle) / spread), ndtr((crossings.high - middle) / spread)
    room = np.minimum(middle - crossings.low if failing else crossings.high - middle, 1.0)
    chances = ndtr(np.sqrt(2 * np.log(np.maximum(room / (_SURE * spread), 1.0))))
    quantiles = low + (high - low) * (1 - chances if failing else chances)
    return middle + spread * ndtri(quantiles), chances


@compiled
def _box_gains(tree: boxes.Tree, decided: Floats, least: float) -> Floats:
    gains = np.empty(len(decided))
    for row in range(len(decided)):
        gains[row] = boxes.gain(tree, decided[row], least)
    return gains
