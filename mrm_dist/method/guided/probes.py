"""Greedy probes: points just off the expected surface that would decide the most volume."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Floats, compiled
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.lines import Lines
from mrm_dist.method.guided.space import Orthants, to_normal, to_unit
from mrm_dist.method.guided.surface import Surface
from mrm_dist.method.strategy import Goal, Proposal

_FIRST_LINES = 32
_LATER_LINES = 16
_ROUNDS = 2
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True)
class Candidate:
    worth: float
    point: Floats
    failing: bool  # the outcome hoped for
    gap: float  # the undecided length of its line


class Prober:
    def __init__(self, evidence: Evidence, surface: Surface, lines: Lines, known: Orthants) -> None:
        self._evidence = evidence
        self._surface = surface
        self._lines = lines
        self._known = known
        region = evidence.region
        self._probability = min(max(lines.probability, region.lower), region.upper)
        small = _NEGLIGIBLE * min(region.volume, self._probability, 1 - self._probability)
        low = min(self._probability, 1.0)
        self._limits = (
            float(ndtri(max(small, 1e-30))),
            -float(ndtri(max(small / max(low, 1e-300), 1e-15))),
        )
        direction = lines.direction + 0.5 / evidence.dimension**0.5
        self._direction = direction / np.linalg.norm(direction)
        self._pending = to_normal(evidence.pending.positions)

    def probe(self, goal: Goal, rng: np.random.Generator) -> Proposal | None:
        stakes = self._stakes(goal)
        starts = to_normal(self._evidence.region.sample(_FIRST_LINES, rng))
        best = self._best(starts, stakes)
        for _ in range(_ROUNDS):
            sizes = min(best.gap, 2.0) * np.exp(rng.uniform(-2.0, 0.0, (_LATER_LINES, 1)))
            starts = best.point + sizes * rng.standard_normal((_LATER_LINES, len(best.point)))
            rival = self._best(starts, {best.failing: stakes[best.failing]})
            best = max(best, rival, key=lambda candidate: candidate.worth)
        unit = to_unit(best.point)
        if best.worth <= 0 or self._evidence.decider(unit) is not None:
            return None
        return Proposal(unit, "probe")

    def _stakes(self, goal: Goal) -> dict[bool, float]:
        """What a unit of volume is worth, if decided as failing and as safe."""
        if goal.decide is not None:
            return {self._probability > goal.decide: 1.0}
        ratio = self._evidence.region.upper / max(self._probability, 1e-300)
        return {True: 1.0 if goal.narrow else ratio**0.5, False: 1.0}

    def _best(self, starts: Floats, stakes: dict[bool, float]) -> Candidate:
        direction, region = self._direction, self._evidence.region
        starts = np.clip(starts, *self._limits)
        bases = starts - np.outer(starts @ direction, direction)
        crossings = self._surface.cross(
            bases, direction, self._known, self._lines.start, self._limits
        )
        found = []
        for failing, stake in stakes.items():
            room = (
                crossings.middle - crossings.low if failing else crossings.high - crossings.middle
            )
            room = np.minimum(room, 1.0)
            # The surer the surrogate, the less it costs to stand well clear of the surface.
            clearance = np.sqrt(2 * np.log(np.maximum(room / (6 * crossings.spread), 1.0)))
            offset = clearance * crossings.spread
            steps = crossings.middle + (-offset if failing else offset)
            points = np.clip(bases + steps[:, None] * direction, *self._limits)
            corners = ndtr(self._surface.cells.corners(points, failing))
            scale = min(region.volume, self._probability) if failing else region.volume
            gains = _gains(region.tree, corners, failing, 1e-3 * scale / len(self._evidence))
            worth = stake * ndtr(clearance) * gains
            if len(self._pending):
                low, high = Orthants(self._pending, self._pending).span(points, direction)
                worth *= np.where((low < 0) & (high > 0), 1.0, 1e-3)
            row = int(np.argmax(worth))
            gap = float(crossings.high[row] - crossings.low[row])
            found.append(Candidate(float(worth[row]), points[row], failing, gap))
        return max(found, key=lambda candidate: candidate.worth)


@compiled
def _gains(tree: boxes.Tree, corners: Floats, failing: bool, least: float) -> Floats:
    gains = np.empty(len(corners))
    for row in range(len(corners)):
        gains[row] = boxes.gain(tree, corners[row], failing, least)
    return gains
