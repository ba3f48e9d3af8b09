"""A problem under other assumptions, which are given in the study file's own terms."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.description import NOT_PARAMETERS, build_input, describe
from mrm_dist.problem.model import Input, Problem
from mrm_dist.studyfile.tables import CorrelationTable, FailureTable, FileTables
from mrm_dist.studyfile.validation import validate


def changed_problem(
    problem: Problem, changes: Mapping[str, Any], threshold: float | None = None
) -> Problem:
    """A key is `INPUT.KEY`, `correlation.INPUT.INPUT`, or an input's name for a whole new law."""
    if not isinstance(changes, Mapping):
        raise InputError(f'the changes must be like {{"Q.scale": 600}}, got {changes!r}')
    inputs = {item.name: item for item in problem.inputs}
    pairs = {f"correlation.{a}.{b}": (min(a, b), max(a, b)) for a, b in permutations(inputs, 2)}
    correlation = dict(problem.correlation)
    edits: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        if key in pairs:
            table = validate(CorrelationTable, {"between": list(pairs[key]), "rho": value})
            correlation[pairs[key]] = table.rho
        elif key in inputs and not isinstance(value, str | int | float | list):
            inputs[key] = replace(inputs[key], distribution=value, _written=None)
        else:
            name, field = _split(problem, str(key))
            edits.setdefault(name, {})[field] = list(value) if isinstance(value, tuple) else value
    changed = replace(problem, inputs=list(inputs.values()), correlation=correlation)
    tables = describe(changed)["inputs"] if edits else {}
    inputs |= {name: _edited(inputs[name], tables[name], edit) for name, edit in edits.items()}
    given = validate(FailureTable, {"threshold": threshold}).threshold
    threshold = problem.threshold if given is None else given
    return replace(changed, inputs=list(inputs.values()), threshold=threshold)


def _split(problem: Problem, key: str) -> tuple[str, str]:
    name, _, field = key.rpartition(".")
    if name not in problem.names:
        name = name.removeprefix("inputs.")
    if name in problem.names and field != "effect":
        return name, field
    if name in problem.names or key.removeprefix("constants.") in problem.constants:
        reason = "the stored results hold only for the simulator as it was; start a new study"
    elif field == "threshold":
        reason = "the threshold has an option of its own"
    elif key.startswith("correlation"):
        reason = f"write correlation.A.B, where A and B are two of {', '.join(problem.names)}"
    elif not name or key in problem.names:
        reason = f"name an input and one of its parameters, as in {problem.names[0]}.scale"
    else:
        reason = f"{name!r} is not an input; {suggest(name, problem.names)}"
    raise InputError(f"{key} cannot be set: {reason}")


def _edited(item: Input, table: Mapping[str, Any], edit: Mapping[str, Any]) -> Input:
    if edit.keys() == {"truncate"}:
        return replace(item, truncate=edit["truncate"])
    bare = {key: value for key, value in table.items() if key in NOT_PARAMETERS}
    if edit.get("distribution", table["distribution"]) != table["distribution"]:
        return _built(item.name, {**bare, **edit})
    if table["distribution"] == "custom":
        raise InputError(
            f"inputs.{item.name} was defined in Python and has no parameters to set; give it a "
            f'whole distribution, as in {{"{item.name}": stats.norm(5, 1)}}'
        )
    try:
        return _built(item.name, {**table, **edit})
    except InputError:
        if (edit.keys() & table.keys()) - set(NOT_PARAMETERS):
            raise
    # The family may be given another way, such as by mean and std in place of loc and scale.
    return _built(item.name, {**bare, **edit})


def _built(name: str, table: Mapping[str, Any]) -> Input:
    checked = validate(FileTables, {"inputs": {name: table}}).inputs[name].given()
    return build_input(name, checked)
