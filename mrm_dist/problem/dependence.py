"""Splitting a problem's inputs into the parts of a monotone map from the cube."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mrm_dist.errors import InputError
from mrm_dist.problem.axis import Axis, Part
from mrm_dist.problem.conditional import Conditional, marginals_at, parents_first
from mrm_dist.problem.correlation import copulas

if TYPE_CHECKING:
    from mrm_dist.problem.model import Problem


def axes_of(problem: Problem) -> list[Axis]:
    """A conditional input has the distribution that it takes with its parents at their medians."""
    marginals = marginals_at(problem.inputs, 0.5)
    harmful = "decreases" if problem.when.startswith("<") else "increases"
    return [
        Axis(index, marginals[item.name], item.effect == harmful)
        for index, item in enumerate(problem.inputs)
    ]


def parts_of(problem: Problem, axes: list[Axis]) -> Iterator[Part]:
    """In an order where each part needs only those before it."""
    names = problem.names
    correlated = {name for pair in problem.correlation for name in pair}
    if correlated:
        yield from copulas(names, axes, problem.correlation)
    for item in parents_first(problem.inputs):
        axis = axes[names.index(item.name)]
        if item.given:
            yield Conditional(item, axis, [names.index(name) for name in item.given])
        elif item.name not in correlated:
            yield axis


def check_dependence(problem: Problem) -> None:
    """Refuse a dependence under which the simulator would not be monotone on the cube."""
    for item in problem.inputs:
        if item.given and any(item.name in pair for pair in problem.correlation):
            raise InputError(
                f"inputs.{item.name} has both a correlation and a distribution that is a function "
                "of other inputs; put all of its dependence into that function"
            )
    parts = list(parts_of(problem, axes_of(problem)))
    for position, part in enumerate(parts):
        if isinstance(part, Conditional):
            ancestors = _ancestors(problem, problem.names[part.index])
            part.check_monotone(parts[:position], problem.names, ancestors)


def _ancestors(problem: Problem, name: str) -> list[str]:
    """The inputs whose axes can move this one's parents, nearest first."""
    given = {item.name: item.given for item in problem.inputs}
    found = list(given[name])
    for known in found:  # It grows as it is read.
        partners = [other for pair in problem.correlation if known in pair for other in pair]
        found += [
            other for other in dict.fromkeys([*given[known], *partners]) if other not in found
        ]
    return found
