"""A problem's declared effects and limits, in the method's terms and in physical values."""

import math
from dataclasses import replace

import numpy as np

from mrm_dist.method.event import Limit
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP, Order
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.model import Problem

_DIRECTIONS = {"increases": UP, "decreases": DOWN, "none": NONE, "unknown": UNKNOWN}


def order_of(problem: Problem, output: str) -> Order:
    """Of the output's value, as each input's value rises."""
    return Order(np.array([_DIRECTIONS[problem.effect(output, name)] for name in problem.names]))


def limits_of(problem: Problem, tolerance: float = 0.0) -> list[Limit]:
    """Their orders are as each input's value rises. `tolerance` is for outputs that set none."""
    limits = []
    if not problem.outputs:
        side = 1.0 if problem.when.startswith("<") else -1.0
        strict = "=" not in problem.when
        order = order_of(problem, LONE_OUTPUT)
        # With no threshold yet, no margin is a number and no result has an outcome.
        where = math.nan if problem.threshold is None else problem.threshold
        limits.append(Limit(LONE_OUTPUT, order, where, side, strict, tolerance))
    for output in problem.outputs:
        order = order_of(problem, output.name)
        own = tolerance if output.tolerance is None else output.tolerance
        for threshold, side in (output.fails_below, 1.0), (output.fails_above, -1.0):
            if threshold is not None:
                limits.append(Limit(output.name, order, threshold, side, tolerance=own))
    return [replace(limit, order=limit.order.times(int(limit.side))) for limit in limits]
