"""Covers: calls that settle many samples of the stream at once.

A cover is the worst corner of a group of samples, as far out as is still foreseen safe; or the best
corner that is still foreseen to fail. A wrong surrogate costs calls here, and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.rules.bound import has_bounds
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.order import DOWN, UNKNOWN, UP, Order
from mrm_dist.method.proof import needs
from mrm_dist.method.proof.stream import FAILING, MOST_OPEN, OPEN, SAFE
from mrm_dist.method.proposal import Aim, Proposal

_CAUTION = 1.0  # deviations that a cover stands off the limit
_ROUNDS = 3  # of growing a group against the limit's tangent planes
_NUDGE = 0.05  # the step of a finite difference
_PUSHES = np.geomspace(1e-6, 2.0, 40)  # in scores; the least keeps rounding from losing a sample
_MOST_CHECKED = 48  # corners of a growing group


def cover(turn: Turn) -> Proposal | None:
    """None if no open sample is left to aim at."""
    evidence, surfaces, goal = turn.evidence, turn.outlook.surfaces, turn.goal
    stream = goal.stream
    assert stream is not None
    assert goal.confidence is not None
    if not (bounded := has_bounds(evidence)) or not len(stream.numbers):
        return needs.first_open(stream)
    scores, outcomes = to_scores(stream.ranks[:MOST_OPEN]), stream.outcomes[:MOST_OPEN]
    margins = np.transpose([surface.mean(surface.own.scores(scores)) for surface in surfaces])
    margins = np.select([outcomes == SAFE, outcomes == FAILING], [np.inf, -np.inf], margins)
    distances = evidence.event.distance([*margins.T])
    wanted = needs.worths(stream, distances, goal.decide, goal.confidence)
    if not wanted[row := int(np.argmax(wanted > 0))] > 0:
        return None
    failing = bool(distances[row] <= 0)
    limits, number = _deciding(evidence, margins[row], failing), int(stream.numbers[row])
    unordered = any(outcomes[row, limit] == OPEN and limit not in bounded for limit in limits)
    if not unordered and number not in evidence.last_aims:  # One miss is enough for a sample.
        front = _Front.of(evidence, surfaces, limits, failing)
        if (corner := front.corner(scores, row, wanted)) is not None:
            ranks = to_ranks(corner)
            if evidence.infer(ranks) in (None, failing):
                return Proposal(ranks, "probe", memo=Aim(number, failing, ranks).to_memo())
    return needs.alone(stream, row, failing)


def _deciding(evidence: Evidence, margins: Floats, failing: bool) -> list[int]:
    """The fewest limits whose foreseen outcomes decide a sample, the nearest first."""
    outcomes: list[bool | None] = (margins <= 0).tolist()
    nearest = np.argsort(np.abs(margins)).tolist()
    for limit in nearest:
        without = [*outcomes[:limit], None, *outcomes[limit + 1 :]]
        if evidence.event.outcome(without) == failing:
            outcomes = without
    return [limit for limit in nearest if outcomes[limit] is not None]


@dataclass(frozen=True)
class _Front:
    """Limits that one call can settle together, since their orders agree."""

    surfaces: Sequence[Surface]
    directions: Ints
    side: int  # of the limits that the samples are on: 1 is safe

    @classmethod
    def of(
        cls, evidence: Evidence, surfaces: Sequence[Surface], limits: list[int], failing: bool
    ) -> "_Front":
        orders = [limit.order for limit in evidence.event.limits]
        order, together = orders[limits[0]], list[Surface]()
        for limit in limits:
            common = Order.common([order, orders[limit]])
            if ((common.directions == UNKNOWN) == (order.directions == UNKNOWN)).all():
                order, together = common, [*together, surfaces[limit]]
        return cls(together, order.directions, -1 if failing else 1)

    @cached_property
    def _toward(self) -> Floats:
        """For each axis, the way to the limits; 0 for one that a cover does not move along."""
        return np.select([self.directions == DOWN, self.directions == UP], [self.side, -self.side])

    def corner(self, scores: Floats, row: int, worths: Floats) -> Floats | None:
        """The cover of one sample and of others; None if that one is too near a limit."""
        corner, toward = scores[row], self._toward
        if self._room(corner[None]).min() <= 0:
            return None
        others = (worths > 0) & self._alike(scores, row)
        reaches, worths, beyond = scores[others] * toward, worths[others], corner[None][:0]
        for _ in range(_ROUNDS):
            rooms, slopes = self._tangents(corner, beyond)
            steps = _grown(np.maximum(reaches - corner * toward, 0), worths, rooms, slopes)
            if not len(steps):
                break
            checked = np.unique(np.linspace(0, len(steps) - 1, _MOST_CHECKED).round().astype(int))
            corner, beyond = self._furthest(corner, steps[checked] * toward)
        pushed = self._furthest(corner, np.outer(_PUSHES, toward))[0]
        return np.asarray(pushed + _PUSHES[0] * toward)

    def _room(self, points: Floats) -> Floats:
        """[limit, point]: how much further a point could go, and still prove what is hoped."""
        rooms = []
        for surface in self.surfaces:
            own = surface.cells.centres(surface.own.scores(points))
            offset = self.side * surface.results.limit.tolerance
            mean, deviation = surface.surrogate.predict(own, offset)
            rooms.append(self.side * mean - _CAUTION * deviation)
        return np.array(rooms)

    def _alike(self, scores: Floats, row: int) -> Bools:
        """The samples that have the same values as this one wherever there is no order."""
        first = self.surfaces[0]
        loose = first.cells.centres(first.own.scores(scores))[:, ~first.own.ordered]
        return np.asarray((loose == loose[row]).all(axis=1))

    def _tangents(self, corner: Floats, beyond: Floats) -> tuple[Floats, Floats]:
        """Planes at the corner, and at a point past the limit: their rooms, and their slopes."""
        rooms, slopes = [], []
        for point in corner, *beyond:
            around = self._room(np.vstack([point, point + _NUDGE * np.diag(self._toward)]))
            slopes.append(np.maximum(around[:, :1] - around[:, 1:], 1e-6) / _NUDGE)
            rooms.append(around[:, 0] + slopes[-1] @ np.abs(point - corner))
        return np.maximum(np.concatenate(rooms), 1e-12), np.concatenate(slopes)

    def _furthest(self, corner: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The last point that growing steps reach with room left, and the next if there is one."""
        points = corner + steps
        count = int(np.cumprod(self._room(points).min(axis=0) > 0).sum())
        return points[count - 1] if count else corner, points[count : count + 1]


@compiled
def _grown(reaches: Floats, worths: Floats, rooms: Floats, slopes: Floats) -> Floats:
    """A group's corner after each sample joins: the one worth most for the room that it takes."""
    corner, corners = np.zeros(reaches.shape[1]), np.empty_like(reaches)
    rows, rooms = np.arange(len(reaches)), rooms.copy()
    left, joined = len(rows), 0
    while True:
        best, most, kept = -1, 0.0, 0
        for row in rows[:left]:
            taken, fits = 0.0, True
            for plane in range(len(rooms)):
                loss = 0.0
                for axis in range(len(corner)):
                    loss += slopes[plane, axis] * max(reaches[row, axis] - corner[axis], 0.0)
                taken, fits = taken + loss / rooms[plane], fits and loss < rooms[plane]
            if fits and taken > 0:
                rows[kept], kept = row, kept + 1
                if worths[row] > most * taken:
                    best, most = row, worths[row] / taken
        if best < 0:
            return corners[:joined]
        moves = np.maximum(reaches[best] - corner, 0.0)
        rooms -= (slopes * moves).sum(axis=1)
        corner = np.maximum(corner, reaches[best])
        corners[joined], joined, left = corner, joined + 1, kept
