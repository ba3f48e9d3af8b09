"""Which way the probability of failure moves as a lone parameter rises."""

from functools import reduce
from itertools import pairwise

import numpy as np

from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP, Order, agreed
from mrm_dist.problem.conditional import _moves
from mrm_dist.problem.effects import limits_of
from mrm_dist.problem.model import Problem

_STEPS = 81


def trend_of(problem: Problem, span: tuple[float, float] | None = None) -> int:
    """UP, DOWN, NONE or UNKNOWN, over its range or another span.

    How it moves a distribution is found on a grid of its values.
    """
    [parameter] = problem.parameters
    values = np.linspace(*span, _STEPS).tolist() if span else parameter._values(_STEPS)
    margins = Order.common(limit.order for limit in limits_of(problem)).times(-1).directions
    ways = margins[len(problem.inputs) :].tolist()
    for item, way in zip(problem.inputs, margins.tolist(), strict=False):
        if parameter.name in item.given and way != NONE:
            laws = map(item._given_values, values)
            rises, falls = np.any([_moves(*pair) for pair in pairwise(laws)], axis=0)
            loose = way == UNKNOWN or rises == falls or any(item.name in p for p in problem.pearson)
            ways.append(UNKNOWN if loose else way * (UP if rises else DOWN))
    return int(reduce(agreed, map(np.array, ways), np.array(NONE)))
