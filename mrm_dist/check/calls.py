"""The calls of a check, made in rounds and kept by their point."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from scipy.special import ndtr

from mrm_dist.coordinator.loop.triage import MOST_LOSSES
from mrm_dist.coordinator.pool.workers import Workers
from mrm_dist.problem.cube import Cube
from mrm_dist.simulator import Execution

Scores = tuple[float, ...]  # each input's normal score, rising with its value
Point = tuple[float, ...]
Place = Literal["at the medians", "near the limit", "far out"]


@dataclass(frozen=True)
class Call:
    scores: Scores
    point: Point
    place: Place
    execution: Execution

    def value(self, output: str) -> float | None:
        return self.execution.values.get(output)


def moved(scores: Scores, axis: int, score: float) -> Scores:
    return (*scores[:axis], score, *scores[axis + 1 :])


class Calls:
    """`most` is the number that will be made at the most."""

    def __init__(self, cube: Cube, workers: Workers, most: int) -> None:
        self.made: list[Call] = []
        self.most = most
        self._cube = cube
        self._workers = workers
        self._known: dict[Point, Call] = {}

    @property
    def all(self) -> list[Call]:
        """One for each point."""
        return list(self._known.values())

    def values(self, output: str) -> dict[Scores, float]:
        """Of the points that gave this output."""
        return {c.scores: value for c in self.all if (value := c.value(output)) is not None}

    def at(self, wanted: Iterable[tuple[Scores, Place]], *, repeat: bool = False) -> list[Call]:
        """Call in parallel. Unless `repeat`, a point that has been called is not called again."""
        asked = [(scores, self._point(scores), place) for scores, place in wanted]
        fresh = {point: (scores, point, place) for scores, point, place in reversed(asked)}
        unknown = [ask for ask in fresh.values() if ask[1] not in self._known]
        new = asked if repeat else unknown[::-1]
        done = self._run([point for _, point, _ in new])
        calls = [Call(*ask, execution) for ask, execution in zip(new, done, strict=True)]
        self.made += calls
        for call in calls:
            self._known.setdefault(call.point, call)
        return calls if repeat else [self._found(*ask) for ask in asked]

    def _found(self, scores: Scores, point: Point, place: Place) -> Call:
        known = self._known[point]
        if known.place == "far out" and place != known.place:
            known = self._known[point] = Call(scores, point, place, known.execution)
        return known

    def _point(self, scores: Scores) -> Point:
        pairs = zip(self._cube.marginals, scores, strict=True)
        return tuple(marginal.quantile(float(ndtr(-abs(z))), z > 0) for marginal, z in pairs)

    def _run(self, points: Sequence[Point]) -> list[Execution]:
        problem, workers, first = self._cube.problem, self._workers, len(self.made)
        waiting = deque(range(len(points)))
        losses: Counter[int] = Counter()
        done: dict[int, Execution] = {}
        while len(done) < len(points):
            executions = [*(call.execution for call in self.made), *done.values()]
            seconds = max((execution.seconds for execution in executions), default=0)
            workers.expect(self.most - len(executions), seconds)
            while waiting and (worker := workers.reserve()):
                index = waiting.popleft()
                values = dict(zip(problem.names, points[index], strict=True), **problem.constants)
                workers.start(worker, first + index, values)
            for report in workers.collect(0.2):
                index = report.point_id - first
                losses[index] += report.execution is None
                if report.execution is None and losses[index] < MOST_LOSSES:
                    waiting.append(index)
                else:
                    lost = Execution({}, 0.0, "every worker that ran this point was lost")
                    done[index] = report.execution or lost
        return [done[index] for index in range(len(points))]
