"""What an input did to an output, between calls that differ in that input alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

from mrm_dist.check.calls import Call, Point
from mrm_dist.method.event import Limit
from mrm_dist.study.guard import ROUNDING

Direction = Literal["increases", "decreases"]


@dataclass(frozen=True)
class Move:
    low: Call
    high: Call
    """With the higher value of the input."""
    rise: float
    flips: bool
    """The output fails at one of the two and not at the other."""

    @property
    def direction(self) -> Direction:
        return "increases" if self.rise > 0 else "decreases"

    @property
    def place(self) -> str:
        """Of the call that is farther from the medians."""
        return max(self.low.place, self.high.place, key=_DISTANCE.index)

    @property
    def matters(self) -> bool:
        """Far out, an effect may turn without harm, so long as no outcome changes."""
        return self.flips or self.place != "far out"


_DISTANCE = ["at the medians", "near the limit", "far out"]


def lines_along(calls: Sequence[Call], axis: int) -> list[list[Call]]:
    """The groups of calls that differ in this input alone, each in its rising order."""
    groups: dict[Point, list[Call]] = {}
    for call in calls:
        groups.setdefault(call.point[:axis] + call.point[axis + 1 :], []).append(call)
    return [sorted(g, key=lambda call: call.point[axis]) for g in groups.values() if len(g) > 1]


def moves_on(
    lines: Sequence[Sequence[Call]], limits: Sequence[Limit], slack: float
) -> Iterator[Move]:
    """Of the one output that has these `limits`. A change within `slack` is no move."""
    output = limits[0].output
    for line in lines:
        known = [(call, value) for call in line if (value := call.value(output)) is not None]
        for (low, before), (high, after) in combinations(known, 2):
            if abs(after - before) > slack + ROUNDING * min(abs(before), abs(after), 1e300):
                flips = any(fails(limit, low) != fails(limit, high) for limit in limits)
                yield Move(low, high, after - before, flips)


def fails(limit: Limit, call: Call) -> bool | None:
    value = call.value(limit.output)
    return None if value is None else bool(limit.fails(limit.margin(value)))


@dataclass(frozen=True)
class Observation:
    """One input's effect on one output, as declared and as seen."""

    output: str
    axis: int
    declared: str
    moves: Sequence[Move]

    def largest(self, direction: Direction) -> Move | None:
        """Among those that count."""
        moves = [move for move in self._counted if move.direction == direction]
        return max(moves, key=lambda move: (move.matters, abs(move.rise)), default=None)

    @property
    def seen(self) -> str:
        directions = {move.direction for move in self._counted}
        return "both" if len(directions) > 1 else directions.pop() if directions else "no effect"

    @property
    def is_wrong(self) -> bool:
        return self.declared != "unknown" and self.seen not in (self.declared, "no effect")

    @property
    def remote(self) -> Move | None:
        """A move against the declared effect that was let pass."""
        if self.declared == "unknown" or self.is_wrong:
            return None
        return next((move for move in self.moves if move.direction != self.declared), None)

    @property
    def is_central(self) -> bool:
        return any(move.place == "at the medians" for move in self.moves)

    @property
    def _counted(self) -> Sequence[Move]:
        """To propose an effect asks for more than to let one stand, so far moves then count too."""
        near = [move for move in self.moves if move.matters]
        against = any(move.direction != self.declared for move in near)
        if self.declared == "unknown" or (against and not self.is_central):
            return self.moves
        return near or [move for move in self.moves if move.direction == self.declared]
