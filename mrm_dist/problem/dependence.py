"""Which dependence between inputs is possible, and what each input rests on."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.marginal import Marginal


def check_dependence(inputs: Sequence[Input], correlation: Mapping[tuple[str, str], float]) -> None:
    for item in inputs:
        correlated = any(item.name in pair for pair in correlation)
        if item._is_seed and (correlated or any(item.name in other.given for other in inputs)):
            raise InputError(
                f"inputs.{item.name} is a seed, so no input can be correlated with it or rest on it"
            )
        if item.given and correlated:
            raise InputError(
                f"inputs.{item.name} has both a correlation and a distribution that is a function "
                "of other inputs; put all of its dependence into that function"
            )
    if any(item.given for item in inputs):
        marginals_at(inputs, 0.5)


def correlation_matrix(names: Sequence[str], pairs: Mapping[tuple[str, str], float]) -> Any:
    matrix, index = np.eye(len(names)), {name: place for place, name in enumerate(names)}
    for (first, second), rho in pairs.items():
        matrix[index[first], index[second]] = matrix[index[second], index[first]] = rho
    return matrix


def ancestors(inputs: Sequence[Input], name: str) -> list[str]:
    """The inputs that can move this one's distribution, nearest first."""
    given = {item.name: item.given for item in inputs}
    found = list(given[name])
    for known in found:  # It grows as it is read.
        found += [other for other in given[known] if other not in found]
    return found


def parents_first(inputs: Sequence[Input]) -> list[Input]:
    by_name = {item.name: item for item in inputs}
    for item in inputs:
        for name in item.given:
            if name not in by_name:
                raise InputError(
                    f"inputs.{item.name}: its distribution is a function of {name!r}, which is "
                    f"not an input; {suggest(name, by_name)}"
                )
    try:
        order = TopologicalSorter({item.name: item.given for item in inputs}).static_order()
        return [by_name[name] for name in order]
    except CycleError as error:
        raise InputError(
            f"the distributions depend on each other in a circle, {' -> '.join(error.args[1])}; "
            "give one of them a distribution of its own"
        ) from None


def marginals_at(inputs: Sequence[Input], share: float) -> dict[str, Marginal]:
    """Each input's distribution, when all those that it rests on are at this quantile."""
    marginals: dict[str, Marginal] = {}
    for item in parents_first(inputs):
        marginals[item.name] = item._marginal(
            {name: marginals[name].quantile(share) for name in item.given}
        )
    return marginals
