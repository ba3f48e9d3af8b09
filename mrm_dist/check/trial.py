"""The 2d + 2 calls of a check: the median point twice, and each input low and high."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from mrm_dist.coordinator.triage import MOST_LOSSES
from mrm_dist.coordinator.workers import Values, Workers
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.model import Input
from mrm_dist.simulator import Execution

_TAIL = 0.05  # far enough to rise above solver noise, and not so far that solvers crash


@dataclass(frozen=True)
class Sweep:
    """One input at two levels, with the others at their medians."""

    item: Input
    levels: tuple[float, float]
    executions: tuple[Execution, Execution]


@dataclass(frozen=True)
class Trial:
    median: dict[str, float]
    repeats: tuple[Execution, Execution]
    sweeps: list[Sweep]


def run_trial(cube: Cube, workers: Workers) -> Trial:
    problem = cube.problem
    marginals = dict(zip(problem.names, cube.marginals, strict=True))
    median = {name: _level(marginal, 0.5) for name, marginal in marginals.items()}
    levels = {name: (_level(m, _TAIL), _level(m, 1 - _TAIL)) for name, m in marginals.items()}
    moved = [median | {name: level} for name, pair in levels.items() for level in pair]
    done = _run_all(workers, [{**point, **problem.constants} for point in (median, median, *moved)])
    repeats, *pairs = zip(done[::2], done[1::2], strict=True)
    sweeps = [
        Sweep(item, levels[item.name], pair)
        for item, pair in zip(problem.inputs, pairs, strict=True)
    ]
    return Trial(median, repeats, sweeps)


def _level(marginal: Marginal, share: float) -> float:
    value = marginal.quantile(share)
    return int(value) if marginal.discrete and value.is_integer() else value


def _run_all(workers: Workers, points: Sequence[Values]) -> list[Execution]:
    waiting = deque(range(len(points)))
    losses: Counter[int] = Counter()
    done: dict[int, Execution] = {}
    while len(done) < len(points):
        workers.expect(len(points) - len(done), max((e.seconds for e in done.values()), default=0))
        while waiting and (worker := workers.reserve()):
            index = waiting.popleft()
            workers.start(worker, index, points[index])
        for report in workers.collect(0.2):
            losses[report.point_id] += report.execution is None
            if report.execution is None and losses[report.point_id] < MOST_LOSSES:
                waiting.append(report.point_id)
            else:
                lost = Execution({}, 0.0, "every worker that ran this point was lost")
                done[report.point_id] = report.execution or lost
    return [done[index] for index in range(len(points))]
