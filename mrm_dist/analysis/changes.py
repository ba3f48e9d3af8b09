"""A problem under other assumptions, which are given in the study file's own terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

from mrm_dist.errors import InputError, listed, prefixed, suggest
from mrm_dist.problem.description import build_input, input_table, is_stored
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.model import Problem
from mrm_dist.problem.outputs import Output
from mrm_dist.problem.pairs import KINDS, Pair
from mrm_dist.problem.parameters import NOT_PARAMETERS, edited_parameters, family_of
from mrm_dist.problem.terms import as_number
from mrm_dist.studyfile.tables import CorrelationTable, FailureTable, FileTables, NamedOutputTable
from mrm_dist.studyfile.validation import validate

_LIMITS = ("fails_above", "fails_below")
_INNER = re.compile(r"\.(parts\[\d+\]|of)\.")  # leads to a distribution inside another


def changed_problem(
    problem: Problem, changes: Mapping[str, Any], threshold: float | None = None
) -> Problem:
    """A key is `INPUT.KEY`, `OUTPUT.LIMIT`, or an input's name for a whole new law.

    A mixture's keys are like `INPUT.parts[0].KEY`.

    `correlation.A.B` is that pair's coefficient, of the kind that the study gives it; `rho.A.B`,
    `pearson.A.B` and `spearman.A.B` say which. A coefficient holds under a changed distribution.
    """
    inputs = {item.name: item for item in problem.inputs}
    written = {kind: dict(pairs) for kind, pairs in problem._coefficients().items()}
    edits: dict[str, dict[str, Any]] = {}
    laws = {}
    for key, value in changes.items():
        if pair := _pair(str(key), problem.names):
            _correlate(written, key.partition(".")[0], pair, value)
        elif key in inputs and not isinstance(value, str | int | float | list):
            laws[key] = value
        else:
            name, field = _split(problem, str(key))
            edits.setdefault(name, {})[field] = list(value) if isinstance(value, tuple) else value
    for name, law in laws.items():  # The old truncation may leave nothing of the new law.
        cut = edits.get(name, {}).get("truncate", inputs[name].truncate)
        inputs[name] = replace(inputs[name], distribution=law, truncate=cut, _written=None)
    everyone = list(inputs.values())
    inputs |= {
        name: _edited(everyone, inputs[name], edits[name]) for name in edits if name in inputs
    }
    threshold = validate(FailureTable, {"threshold": threshold}).threshold
    if threshold is not None and problem.outputs:
        edits[problem.outputs[0].name], threshold = {_only_limit(problem): threshold}, None
    return replace(
        problem,
        inputs=list(inputs.values()),
        outputs=[_limited(output, edits.get(output.name, {})) for output in problem.outputs],
        threshold=problem.threshold if threshold is None else threshold,
        probability=problem.probability if threshold is None else None,
        correlation=written["rho"],
        pearson=written["pearson"],
        spearman=written["spearman"],
        _converted={},
    )


def addressed(problem: Problem, key: str) -> tuple[str, Any]:
    """The input or output that a key names, and what of it; or no name, and a pair of inputs."""
    return ("", pair) if (pair := _pair(key, problem.names)) else _split(problem, key)


def changed_input(problem: Problem, name: str, edit: Mapping[str, Any]) -> Input:
    return _edited(problem.inputs, problem.inputs[problem.names.index(name)], edit)


def input_from(name: str, table: Mapping[str, Any]) -> Input:
    """Checked as a study file's table is. A tuple may stand for a list."""
    written = {key: [*value] if isinstance(value, tuple) else value for key, value in table.items()}
    return build_input(name, validate(FileTables, {"inputs": {name: written}}).inputs[name].given())


def _pair(key: str, names: Sequence[str]) -> Pair | None:
    """Names may hold dots too."""
    kind, _, rest = key.partition(".")
    for first in names if kind in ("correlation", *KINDS) else ():
        second = rest.removeprefix(f"{first}.")
        if second != rest and second != first and second in names:
            return min(first, second), max(first, second)
    return None


def _correlate(written: dict[str, dict[Pair, Any]], kind: str, pair: Pair, value: Any) -> None:
    if kind not in KINDS:
        # A new pair is of the kind that all the others are.
        kinds = [k for k in KINDS if pair in written[k]] or [k for k in KINDS if written[k]]
        kind = kinds[0] if len(kinds) == 1 else "rho"
    table = validate(CorrelationTable, {"between": list(pair), kind: value})
    for pairs in written.values():
        pairs.pop(pair, None)
    written[kind][pair] = getattr(table, kind)


def _split(problem: Problem, key: str) -> tuple[str, str]:
    inner = _INNER.search(key)
    name, _, field = key.rpartition(".")
    if inner and name not in problem.names:
        name, field = key[: inner.start()], key[inner.start() + 1 :]
    outputs = [output.name for output in problem.outputs]
    known = [*problem.names, *outputs]
    if name not in known:
        name = name.removeprefix("inputs.").removeprefix("outputs.")
    if (name in problem.names and field != "effect") or (name in outputs and field in _LIMITS):
        return name, field
    if name in problem.names or key.removeprefix("constants.") in problem.constants:
        reason = "the stored results hold only for the simulator as it was; start a new study"
    elif name in outputs:
        reason = f"of an output, only {' and '.join(_LIMITS)} can change"
    elif field == "threshold":
        reason = "the threshold has an option of its own"
    elif key.startswith(("correlation", *(f"{kind}." for kind in KINDS))):
        reason = f"write correlation.A.B, where A and B are two of {listed(problem.names)}"
    elif not name or key in problem.names:
        reason = f"name an input and one of its parameters, as in {problem.names[0]}.scale"
    else:
        reason = f"{name!r} is not an input; {suggest(name, known)}"
    raise InputError(f"{key} cannot be set: {reason}")


def _only_limit(problem: Problem) -> str:
    limits = [(o.name, k) for o in problem.outputs for k in _LIMITS if getattr(o, k) is not None]
    if len(limits) > 1:
        example = ".".join(limits[0])
        raise InputError(
            f"the study has several limits, not one threshold; set one, as in {example}"
        )
    return limits[0][1]


def _limited(output: Output, edit: Mapping[str, Any]) -> Output:
    return replace(output, **validate(NamedOutputTable, edit).given())


def _edited(inputs: Sequence[Input], item: Input, edit: Mapping[str, Any]) -> Input:
    if edit.keys() == {"truncate"}:
        return replace(item, truncate=edit["truncate"])
    table = input_table(inputs, item)
    if not is_stored(table) and "distribution" not in edit:
        raise InputError(
            f"inputs.{item.name} was defined in Python and has no parameters to set; give it a "
            f'whole distribution, as in {{"{item.name}": stats.norm(5, 1)}}'
        )
    with prefixed(f"inputs.{item.name}."):
        table = _edited_table(table, edit)
    return input_from(item.name, table)


def _edited_table(table: Mapping[str, Any], edit: Mapping[str, Any]) -> dict[str, Any]:
    inner: dict[str, dict[str, Any]] = {}
    for key, value in edit.items():
        if _INNER.match(f".{key}"):
            place, _, rest = key.partition(".")
            inner.setdefault(place, {})[rest] = value
    own = {key: value for key, value in edit.items() if key.partition(".")[0] not in inner}
    beside = (*NOT_PARAMETERS, "weight")
    old, new = ({k: v for k, v in t.items() if k not in beside} for t in (table, own))
    if family_of(str(own.get("distribution", table["distribution"]))) == table["distribution"]:
        new = edited_parameters(table["distribution"], old, new)
    found = {key: value for key, value in {**table, **own}.items() if key in beside} | new
    return _with_inner(found, inner) if inner else found


def _with_inner(table: dict[str, Any], edits: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    parts = {f"parts[{index}]": part for index, part in enumerate(table.get("parts", ()))}
    inner = parts or {key: table[key] for key in table.keys() & {"of"}}
    for place, edit in edits.items():
        if place not in inner:
            has = f"there are {listed(list(inner))}" if inner else "this is no mixture"
            raise InputError(f"{place} does not exist; {has}")
        with prefixed(f"{place}."):
            inner[place] = _edited_table(inner[place], edit)
    if not parts:
        return table | inner
    fixed = [inner[place] for place, edit in edits.items() if "weight" in edit]
    return table | {"parts": _rebalanced(list(inner.values()), fixed)}


def _rebalanced(parts: list[dict[str, Any]], fixed: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The parts whose weights were not set share what is left, in their old proportions."""
    free = [not any(part is other for other in fixed) for part in parts]
    try:
        weights = [as_number(part["weight"]) for part in parts]
    except (KeyError, ValueError):  # The study file's own checks say what is wrong.
        return parts
    had = sum(compress(weights, free))
    factor = max(1 - (sum(weights) - had), 0) / had if fixed and had else 1
    return [
        part | {"weight": weight * factor} if loose else part
        for part, weight, loose in zip(parts, weights, free, strict=True)
    ]
