"""Where a check calls the simulator: at the medians, near each likely limit, and far out.

Only calls that differ in one input are ever compared, so a monotone simulator always passes, and
a disorder always names its input.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from mrm_dist.check.approach import STEPS, Approach
from mrm_dist.check.calls import Call, Calls, Place, Scores, moved
from mrm_dist.check.moves import Observation, fails, lines_along, moves_on
from mrm_dist.coordinator.pool.workers import Workers
from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Limit
from mrm_dist.method.order import DOWN, UNKNOWN
from mrm_dist.method.pile_up import PileUp, pile_up
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.effects import limits_of
from mrm_dist.problem.model import Problem
from mrm_dist.study.questions import question_of

_SWEEP = float(ndtri(0.95))  # far enough to rise above solver noise, and not so far that it crashes
_STEP = 1.3  # to each side of a point near the limit. Most failures lie within it.
_LIMITS = 3  # the most that are approached
_NEAREST_LEVEL = 0.5  # a radius
_SPARE = 8  # calls that go wherever the others leave a question
_STRAIGHT = 0.001  # A piece whose slope is this close to its line's hides no turn.


def most_calls(problem: Problem, *, quick: bool) -> int:
    inputs, limits = len(problem.names), min(len(limits_of(problem)), _LIMITS)
    return 2 * inputs + 2 + (0 if quick else 3 * inputs + (STEPS + 2) * limits + _SPARE)


class Trial:
    def __init__(self, cube: Cube, workers: Workers, tolerance: float, *, quick: bool) -> None:
        """Makes the calls. If `quick`, or if one of them fails, only those at the medians."""
        self.problem = problem = cube.problem
        self.question = question_of(problem)
        self._discrete = cube.discrete
        self.calls = Calls(cube, workers, most_calls(problem, quick=quick))
        self.limits = self.declared = limits_of(problem, tolerance)
        self.target = "the limit"  # what the approaches are toward
        self.approaches: list[Approach] = []
        self.anchors: list[Call] = []  # for each approach, the call that the inputs move from
        self._correlation = correlation_matrix(problem.names, problem.correlation)
        self._axes = range(len(problem.names))
        self._origin = origin = (0.0,) * len(self._axes)
        sides = [moved(origin, axis, score) for axis in self._axes for score in (-_SWEEP, _SWEEP)]
        first = self.calls.at(
            ((s, "at the medians") for s in (origin, origin, *sides)), repeat=True
        )
        self.repeats, *self.sweeps = zip(first[::2], first[1::2], strict=True)
        if not quick and not any(call.execution.error for call in first):
            self.question.aim_trial(self._approach_the_limits, self._approach_the_level)
            mirrors = self._sweep_near_limits()
            self._spend(self._questions(mirrors))

    def noise(self, output: str) -> float:
        first, second = (call.value(output) for call in self.repeats)
        return 0.0 if first is None or second is None or first == second else abs(first - second)

    def tolerance(self, output: str) -> float:
        return self._limits_on(output)[0].tolerance

    def observations(self) -> list[Observation]:
        """By output, and then by input."""
        lines = [lines_along(self.calls.all, axis) for axis in self._axes]
        found = []
        for output in self.problem.output_names:
            slack = max(self.tolerance(output), 3 * self.noise(output))
            for axis, name in enumerate(self.problem.names):
                moves = list(moves_on(lines[axis], self._limits_on(output), slack))
                found.append(Observation(output, axis, self.problem.effect(output, name), moves))
        return found

    def pile_up(self, limit: Limit) -> PileUp | None:
        if not (values := self.calls.values(limit.output)):
            return None
        margins, directions = (
            np.array([*map(limit.margin, values.values())]),
            limit.order.directions,
        )
        signs = np.where(directions == UNKNOWN, np.nan, directions)
        scores = (np.array([*values]) * signs)[:, directions != 0]
        return pile_up(limit, margins, scores.__getitem__, discrete=self._discrete)

    def warnings(self) -> list[str]:
        values = {*self.calls.values(LONE_OUTPUT).values()}
        return self.question.trial_warnings(values) if self.approaches else []

    def _limits_on(self, output: str) -> list[Limit]:
        return [limit for limit in self.limits if limit.output == output]

    def _approach_the_limits(self) -> None:
        medians = self.repeats[0].execution.values
        approaches = [self._toward(x, x.margin(medians[x.output])) for x in self.limits]
        self.approaches = sorted(approaches, key=lambda approach: approach.guess)[:_LIMITS]
        self._close_in(STEPS)

    def _approach_the_level(self, probability: float) -> None:
        """The limit is taken to pass through the point where a plane would have its level."""
        [limit], middle = self.limits, self.repeats[0].execution.values[LONE_OUTPUT]
        slopes, score = self._slopes(limit), float(ndtri(probability))
        radius, margin = max(abs(score), _NEAREST_LEVEL), math.copysign(1.0, -score)
        approach = self._toward(limit, margin)
        [call] = self.calls.at([(approach.at(radius), "far out")])
        level = call.value(LONE_OUTPUT)
        if level is None or math.isinf(level):
            level = middle + limit.side * float(slopes @ approach.at(radius))
        self.limits = [limit := replace(limit, threshold=level)]
        self.target = "a first guess at the level"
        self.approaches = [replace(approach, limit=limit, margin=limit.margin(middle))]
        self.approaches[0].tell(radius, call)
        self._close_in(STEPS - 1)

    def _toward(self, limit: Limit, margin: float) -> Approach:
        slopes = self._slopes(limit)
        return Approach.toward(limit, margin, slopes, _declared(limit), self._correlation)

    def _close_in(self, rounds: int) -> None:
        for _ in range(rounds):
            steps = [(a, radius) for a in self.approaches if (radius := a.next_radius())]
            done = self.calls.at((approach.at(radius), "far out") for approach, radius in steps)
            for (approach, radius), call in zip(steps, done, strict=True):
                approach.tell(radius, call)

    def _slopes(self, limit: Limit) -> Floats:
        values = [[call.execution.values[limit.output] for call in pair] for pair in self.sweeps]
        low, high = np.clip(values, -1e150, 1e150).T
        rises = np.where(np.abs(high - low) > 3 * self.noise(limit.output), high - low, 0.0)
        return np.asarray(limit.side * rises / (2 * _SWEEP))

    def _sweep_near_limits(self) -> list[Call]:
        """Each input to both sides at the limit that rests on it most, and far out the other way.

        Returns, for each limit, the call opposite it with every input moved at once.
        """
        wanted: list[tuple[Scores, Place]] = [(a.at(-a.depth), "far out") for a in self.approaches]
        wanted += [(a.at(a.radius), "near the limit") for a in self.approaches]
        for axis in self._axes:
            approach = max(self.approaches, key=lambda a: (a.found, abs(a.direction[axis])))
            approach = approach if approach.direction[axis] else self.approaches[0]
            anchor, depth = approach.at(approach.radius), approach.depth
            reach = math.sqrt(approach.outermost**2 - approach.radius**2 + anchor[axis] ** 2)
            for step in (-_STEP, _STEP):
                score = float(np.clip(anchor[axis] + step, -reach, reach))
                wanted.append((moved(anchor, axis, score), "near the limit"))
            away = -approach.direction[axis] or _declared(approach.limit)[axis]
            wanted.append((moved(self._origin, axis, math.copysign(depth, away)), "far out"))
        done, count = self.calls.at(wanted), len(self.approaches)
        self.anchors = done[count : 2 * count]
        return done[:count]

    def _spend(self, rounds: Iterator[Sequence[tuple[Scores, Place]]]) -> None:
        last = len(self.calls.made) + _SPARE
        for wanted in rounds:
            self.calls.at(wanted[: last - len(self.calls.made)])
            if len(self.calls.made) == last:
                return

    def _questions(self, mirrors: Sequence[Call]) -> Iterator[list[tuple[Scores, Place]]]:
        """Rounds of calls, the most pressing first. Each is made before the next is chosen."""
        for approach, mirror in zip(self.approaches, mirrors, strict=True):
            second_region = self._is_across(approach.limit, mirror)
            if second_region:
                yield from self._bisect(approach.limit, mirror)
            # An input that does nothing at the medians has an effect that rests on the others.
            yield [
                (moved(mirror.scores, seen.axis, 0.0), "far out")
                for seen in self.observations()
                if seen.output == approach.limit.output
                and not seen.is_central
                and seen.seen != "both"
                and (seen.is_wrong or second_region)
            ]
        for _ in range(_SPARE // 2):
            yield [(scores, "near the limit") for _, scores in heapq.nlargest(2, self._bends())]

    def _is_across(self, limit: Limit, call: Call) -> bool:
        return fails(limit, call) not in (None, fails(limit, self.repeats[0]))

    def _bisect(self, limit: Limit, across: Call) -> Iterator[list[tuple[Scores, Place]]]:
        """Toward two calls that differ in one input and in their outcome."""
        near, far = self._origin, across.scores
        while len(axes := [axis for axis in self._axes if near[axis] != far[axis]]) > 1:
            halfway = near
            for axis in axes[: len(axes) // 2]:
                halfway = moved(halfway, axis, far[axis])
            yield [(halfway, "far out")]
            [call] = self.calls.at([(halfway, "far out")])
            if call.value(limit.output) is None:
                return
            near, far = (near, halfway) if self._is_across(limit, call) else (halfway, far)

    def _bends(self) -> Iterator[tuple[float, Scores]]:
        """The weight and the middle of each piece of a line near a limit that may hide a turn."""
        approached = {approach.limit.output for approach in self.approaches}
        near = [call for call in self.calls.all if call.place == "near the limit"]
        for seen in self.observations():
            if seen.output in approached and seen.seen in ("increases", "decreases"):
                for line in lines_along(near, seen.axis):
                    yield from _bends_of(line, seen.axis, seen.output)


def _declared(limit: Limit) -> Floats:
    """The sign of each input's effect on the margin, or any sign where it has none."""
    return np.where(limit.order.directions == DOWN, -1.0, 1.0)


def _bends_of(line: Sequence[Call], axis: int, output: str) -> Iterator[tuple[float, Scores]]:
    """A piece weighs by its length, and by how far its slope is from that of the whole line."""

    def slope(low: Call, high: Call) -> float:
        before, after = (call.execution.values.get(output, math.nan) for call in (low, high))
        return abs(after - before) / (high.point[axis] - low.point[axis])

    if 0 < (whole := slope(line[0], line[-1])) < math.inf:
        for low, high in pairwise(line):
            start, end = low.scores[axis], high.scores[axis]
            # A piece that is quite flat belongs to another mode, or to a rounded number.
            if (own := slope(low, high)) and (bend := abs(own / whole - 1)) > _STRAIGHT:
                yield bend * (end - start), moved(low.scores, axis, (start + end) / 2)
