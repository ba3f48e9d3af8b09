"""Greedy probes: points just off the expected surface that would decide the most volume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Floats, compiled
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.lines import Lines
from mrm_dist.method.guided.space import Orthants, to_normal, to_unit
from mrm_dist.method.guided.surface import Crossings, Surface
from mrm_dist.method.strategy import Goal, Proposal

_FIRST_LINES = 40
_LATER_LINES = 24
_ROUNDS = 3
_NEGLIGIBLE = 2e-3  # share of the region, or of p, in a tail that is not worth a visit
_EXACT_UP_TO = 5  # inputs; beyond, the boxes are so many that gains are cheaper to sample
_WITNESSES = 1500
_INNER_WITNESSES = 32
_NEIGHBOURS = 2000
_SURE = 6.0  # spreads of room on a line, from which it pays to stand clear of the crossing
_LOWER_BOUND_FAVOUR = 0.25  # a power of the upper bound over p


@dataclass(frozen=True)
class Candidate:
    worth: float
    point: Floats
    failing: bool  # the outcome hoped for
    gap: float  # the undecided length of its line


class Prober:
    """The search for one probe: lines all over the region, then ever nearer the best of them."""

    def __init__(
        self,
        evidence: Evidence,
        surface: Surface,
        lines: Lines,
        known: Orthants,
        rng: np.random.Generator,
    ) -> None:
        self._evidence = evidence
        self._region = region = evidence.region
        self._surface = surface
        self._lines = lines
        self._known = known
        self._rng = rng
        self._probability = p = min(max(lines.probability, region.lower, 1e-30), region.upper)
        # A low tail may fail throughout, and a high one holds its own share of the failures.
        small = _NEGLIGIBLE * min(region.volume, p, max(1 - p, 1e-12))
        self._limits = float(ndtri(small / max(1 - p, 1e-12))), -float(ndtri(small / p))
        direction = lines.direction + 0.5 / evidence.dimension**0.5
        self._direction = direction / np.linalg.norm(direction)
        self._pending = to_normal(evidence.pending.positions)

    def probe(self, goal: Goal) -> Proposal | None:
        """The best probe, unless none would decide anything."""
        stakes = self._stakes(goal)
        best = self._best(self._first_starts(), stakes)
        for step in range(_ROUNDS):
            sizes = min(best.gap, 2.0) * np.exp(
                self._rng.uniform(-2.0, 0.0, (_LATER_LINES, 1)) - step / 3
            )
            starts = best.point + sizes * self._rng.standard_normal((_LATER_LINES, len(best.point)))
            rival = self._best(starts, {best.failing: stakes[best.failing]})
            best = max(best, rival, key=lambda candidate: candidate.worth)
        unit = to_unit(best.point)
        if not best.worth > 0 or self._evidence.decider(unit) is not None:
            return None
        return Proposal(unit, "probe")

    def _stakes(self, goal: Goal) -> dict[bool, float]:
        """What a unit of volume is worth, if decided as failing and as safe."""
        if goal.decide is not None:
            return {self._probability > goal.decide: 1.0}
        if goal.narrow:
            return {True: 1.0, False: 1.0}
        # Volume alone would neglect the lower bound whenever the upper one is far above p.
        return {True: (self._region.upper / self._probability) ** _LOWER_BOUND_FAVOUR, False: 1.0}

    def _first_starts(self) -> Floats:
        """Points of the region, and the largest orthants, whose corners may be worth pushing."""
        starts = [to_normal(self._region.sample(_FIRST_LINES, self._rng))]
        for corners, side in (self._known.failing[-200:], 1), (self._known.safe[-200:], -1):
            starts.append(corners[np.argsort(ndtr(side * corners).prod(axis=1))[-3:]])
        return np.concatenate(starts)

    def _best(self, starts: Floats, stakes: dict[bool, float]) -> Candidate:
        direction = self._direction
        starts = np.clip(starts, *self._limits)
        bases = starts - np.outer(starts @ direction, direction)
        crossings = self._surface.cross(
            bases, direction, self._known, self._lines.start, self._limits
        )
        found = []
        for failing, stake in stakes.items():
            steps, chances = _stand_off(crossings, failing)
            points = np.clip(bases + steps[:, None] * direction, *self._limits)
            corners = ndtr(self._surface.cells.corners(points, failing))
            worth = stake * chances * self._gains(corners, failing)
            if len(self._pending):
                low, high = Orthants(self._pending, self._pending).span(points, direction)
                worth *= np.where((low < 0) & (high > 0), 1.0, 1e-3)
            if len(self._evidence.unknown):
                worth *= self._chances_of_a_value(points)
            row = int(np.argmax(np.nan_to_num(worth)))
            gap = float(crossings.high[row] - crossings.low[row])
            found.append(Candidate(float(worth[row]), points[row], failing, gap))
        return max(found, key=lambda candidate: candidate.worth)

    def _chances_of_a_value(self, points: Floats) -> Floats:
        """Simulators crash in patches, and a crash teaches nothing: go by the nearest calls."""
        calls = self._evidence.unknown.positions, self._evidence.positions[-_NEIGHBOURS:]
        crashed, answered = (
            ((cdist(points, to_normal(positions)) + 1e-9) ** -6).sum(axis=1) for positions in calls
        )
        return np.asarray((answered / (answered + crashed)) ** 2)

    def _gains(self, corners: Floats, failing: bool) -> Floats:
        """The volume that each corner would decide."""
        region = self._region
        if region.dimension <= _EXACT_UP_TO:
            scale = min(region.volume, self._probability if failing else 1 - self._probability)
            return _box_gains(region.tree, corners, failing, 1e-3 * scale / len(self._evidence))
        side = 1 if failing else -1
        sizes = corners if failing else 1 - corners
        volumes = sizes.prod(axis=1)
        if volumes.max() > region.volume / 5:
            return _share_below(side * self._witnesses, side * corners) * region.volume
        # So small an orthant would hold too few of the region's points: sample it instead.
        inner = (sizes[:, None] * self._shares).reshape(-1, region.dimension)
        low, high = self._known.span(to_normal(inner if failing else 1 - inner), self._direction)
        return np.asarray(volumes * ((low < 0) & (high > 0)).reshape(len(corners), -1).mean(axis=1))

    @cached_property
    def _witnesses(self) -> Floats:
        return self._region.sample(_WITNESSES, self._rng)

    @cached_property
    def _shares(self) -> Floats:
        return self._rng.random((_INNER_WITNESSES, self._region.dimension))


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
def _box_gains(tree: boxes.Tree, corners: Floats, failing: bool, least: float) -> Floats:
    gains = np.empty(len(corners))
    for row in range(len(corners)):
        gains[row] = boxes.gain(tree, corners[row], failing, least)
    return gains


@compiled
def _share_below(points: Floats, corners: Floats) -> Floats:
    shares = np.zeros(len(corners))
    for row in range(len(corners)):
        for point in range(len(points)):
            below = True
            for axis in range(points.shape[1]):
                below &= points[point, axis] <= corners[row, axis]
            shares[row] += below / len(points)
    return shares
