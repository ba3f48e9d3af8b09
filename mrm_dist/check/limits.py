"""The limits of a problem's outputs."""

from dataclasses import dataclass

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.model import Problem


@dataclass(frozen=True)
class Limit:
    output: str
    threshold: float
    side: float
    strict: bool
    tolerance: float

    def margin(self, value: float) -> float:
        return self.side * (value - self.threshold)

    def fails(self, margin: float) -> bool:
        return margin < 0 if self.strict else margin <= 0


def limits_of(problem: Problem, tolerance: float) -> list[Limit]:
    if not problem.outputs:
        side = 1.0 if problem.when.startswith("<") else -1.0
        return [Limit(LONE_OUTPUT, problem.threshold, side, "=" not in problem.when, tolerance)]
    return [
        Limit(out.name, level, side, False, tolerance if out.tolerance is None else out.tolerance)
        for out in problem.outputs
        for level, side in ((out.fails_below, 1.0), (out.fails_above, -1.0))
        if level is not None
    ]
