"""Greedy probes: points just off the expected surface that would decide the most volume."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Bools, Floats, compiled
from mrm_dist.method.guided.outlook import Bearing
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.guided.surrogates.surface import REACH, Surface, secant
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores
from mrm_dist.method.order import Cell, rows_inside

_FIRST_LINES, _LATER_LINES, _ROUNDS = 40, 24, 3
_NEGLIGIBLE = 2e-3  # share of the region, or of p, in a tail that is not worth a visit
_EXACT_UP_TO = 5  # inputs; beyond, the boxes are so many that gains are cheaper to sample
_WITNESSES, _INNER_WITNESSES = 1500, 32
_BISECTIONS, _NUDGE = 18, 0.05
_WIDEST = 1.2  # spread, in the lengths over which the normal tail falls by a factor e
_SURE = 6.0  # spreads of room on a line, from which it pays to stand clear of the crossing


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
        self, turn: Turn, limit: LimitEvidence, surface: Surface, bearing: Bearing
    ) -> None:
        self._turn, self._limit, self._surface, self._rng = turn, limit, surface, turn.rng
        self._region = region = limit.region
        self._known = Orthants.of(limit)
        self.probability = p = min(max(bearing.probability, region.lower, 1e-30), region.upper)
        # A low tail may fail throughout, and a high one holds its own share of the failures.
        small = _NEGLIGIBLE * min(region.volume, p, max(1 - p, 1e-12))
        self._limits = float(ndtri(small / max(1 - p, 1e-12))), -float(ndtri(small / p))
        rise = np.maximum(bearing.normal, 0.0) + 0.5 / region.dimension**0.5
        self._rise, self._anchor = rise * limit.own.ordered, bearing.point
        running = limit.own.scores(to_scores(turn.in_the_way))
        self._running = Orthants(running, running, np.ones(region.dimension, bool))

    def best(self, stakes: dict[bool, float]) -> Candidate:
        """`stakes` are what a unit of volume is worth, if decided as failing and as safe."""
        best = self._best(self._first_starts(), stakes)
        for step in range(round(self._turn.care * _ROUNDS)):
            shares = np.exp(self._rng.uniform(-2.0, 0.0, (_LATER_LINES, 1)) - step / 3)
            moves = self._rng.standard_normal((_LATER_LINES, len(best.point)))
            starts = best.point + min(best.gap, 2.0) * shares * moves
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
        return to_scores(self._region.sample(_FIRST_LINES, self._rng))

    def _best(
        self, starts: Floats, stakes: dict[bool, float], free: Floats | float = 1.0
    ) -> Candidate:
        direction = self._rise * free + 1e-12
        direction /= np.linalg.norm(direction)
        starts = np.clip(starts, *self._limits)
        bases = starts - np.outer(starts @ direction, direction)
        low, high = self._known.span(bases, direction)
        cross, found = cache(partial(self._cross, bases, direction, low, high)), []
        for failing, stake in stakes.items():
            tolerance = self._limit.limit.tolerance  # Any nearer, it would prove nothing.
            middle, spread = cross(-tolerance if failing else tolerance)
            steps, chances = _stand_off(low, high, middle, spread, failing)
            points = np.clip(bases + steps[:, None] * direction, *self._limits)
            worth = stake * chances * self._gains(points, failing)
            worth *= self._clear(points, direction, (low if failing else high) - steps)
            row = int(np.argmax(np.nan_to_num(worth)))
            found.append(Candidate(worth[row], points[row], failing, high[row] - low[row]))
        return max(found, key=lambda candidate: candidate.worth)

    def _cross(
        self, bases: Floats, direction: Floats, low: Floats, high: Floats, offset: float
    ) -> tuple[Floats, Floats]:
        """The step at which each line's margin should reach `offset`, and its deviation.

        A line is known to fail up to the step `low`, and to be safe from `high`.
        """
        surface, start = self._surface, float(self._anchor @ direction)

        def points(steps: Floats) -> Floats:
            return np.clip(bases + steps[:, None] * direction, *self._limits)

        def margin(steps: Floats) -> Floats:
            return surface.mean(points(steps), offset)

        if surface.cells.axes:
            root, miss = _bisect(margin, low, high), np.zeros(len(bases))
        else:
            root, miss, _ = secant(margin, np.clip(start, low, high))
        here, ahead = (surface.surrogate.mean(points(root + step)) for step in (0.0, _NUDGE))
        middle = np.clip(root, low, high)
        deviation = surface.surrogate.predict(surface.cells.centres(points(middle)))[1]
        spread = np.hypot(deviation, miss) / np.maximum((ahead - here) / _NUDGE, 0.02)
        return middle, np.minimum(np.hypot(spread, root - middle), _WIDEST / max(abs(start), 1.0))

    def _clear(self, points: Floats, direction: Floats, reach: Floats) -> Floats:
        """The share of its worth that a point keeps, given the calls that run or have crashed.

        It would decide its line for the signed length `reach`, of which those may take a part.
        """
        low, high = self._running.span(points, direction)
        left = np.fmin(np.where(reach < 0, low, high) / reach, 1.0) ** 2
        answered = self._turn.clear_of_crashes(points, self._limit.own.scores)
        return np.where((low >= 0) | (high <= 0), 1e-6, left) * answered

    def _gains(self, points: Floats, failing: bool) -> Floats:
        """The probability that each point would decide."""
        region, sides = self._region, ndtr(self._surface.cells.sides(points))
        decided = self._limit.own.order.decided(Cell(sides[:, 0], sides[:, 1]), failing)
        few = region.dimension <= _EXACT_UP_TO
        if few and region.measure.independent:
            scale = min(region.volume, self.probability if failing else 1 - self.probability)
            return _box_gains(region.tree, decided, 1e-3 * scale / len(self._limit))
        sizes = decided[:, 1] - decided[:, 0]
        volumes = sizes.prod(axis=1)
        if few or volumes.max() > region.volume / 5:
            counts = np.array([len(rows_inside(self._witnesses, box)) for box in decided])
            return np.asarray(counts / _WITNESSES * region.volume)
        # So small an orthant would hold too few of the region's points: sample it instead.
        inner = (decided[:, :1] + sizes[:, None] * self._shares).reshape(-1, region.dimension)
        return np.asarray(volumes * self._are_open(inner).reshape(len(points), -1).mean(axis=1))

    def _are_open(self, ranks: Floats) -> Bools:
        low, high = self._known.span(to_scores(ranks), self._rise)
        return (low < 0) & (high > 0)

    @cached_property
    def _witnesses(self) -> Floats:
        """Points of the region, less those that only its rough cuts have left in it."""
        ranks, exact = self._region.sample(_WITNESSES, self._rng), self._region.measure.independent
        return ranks if exact else np.where(self._are_open(ranks)[:, None], ranks, np.nan)

    @cached_property
    def _shares(self) -> Floats:
        return self._rng.random((_INNER_WITNESSES, self._region.dimension))


def _bisect(margin: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """For a margin that rises in steps, as it does along a discrete input."""
    low, high = np.clip(low, -REACH, REACH), np.clip(high, -REACH, REACH)
    for _ in range(_BISECTIONS):
        fails = margin(middle := (low + high) / 2) < 0
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    return (low + high) / 2


def _stand_off(
    low: Floats, high: Floats, middle: Floats, spread: Floats, failing: bool
) -> tuple[Floats, Floats]:
    """Where to probe each line, and the chance of the outcome hoped for.

    The surer the surrogate, the less it costs to stand well clear of its crossing.
    """
    room = np.minimum(middle - low if failing else high - middle, 1.0)
    chances = ndtr(np.sqrt(2 * np.log(np.maximum(room / (_SURE * spread), 1.0))))
    first, last = ndtr((low - middle) / spread), ndtr((high - middle) / spread)
    quantiles = first + (last - first) * (1 - chances if failing else chances)
    return middle + spread * ndtri(quantiles), chances


@compiled
def _box_gains(tree: boxes.Tree, decided: Floats, least: float) -> Floats:
    gains = np.empty(len(decided))
    for row in range(len(decided)):
        gains[row] = boxes.gain(tree, decided[row], least)
    return gains
