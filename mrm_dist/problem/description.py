"""A problem as plain data in the study file's own terms, to store it and to see what changed."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mrm_dist.errors import InputError, prefixed
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.dependence import marginals_at
from mrm_dist.problem.design import Design
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.laws import CUSTOM, SHARES, table_of
from mrm_dist.problem.model import Problem
from mrm_dist.problem.moved import Moved
from mrm_dist.problem.outputs import Output
from mrm_dist.problem.pairs import KINDS
from mrm_dist.problem.parameters import (
    NOT_PARAMETERS,
    build_distribution,
    checked_parameters,
    family_of,
)
from mrm_dist.problem.ranges import Parameter
from mrm_dist.problem.terms import LABELS

Description = dict[str, Any]

OUTPUT_KEYS = ("fails_above", "fails_below", "effects", "tolerance", *LABELS)


def describe(problem: Problem) -> Description:
    everyone = problem._with_parents
    description = {
        "inputs": {item.name: input_table(everyone, item) for item in problem.inputs},
        "constants": dict(problem.constants),
        "failure": _fields(problem, ("when", "threshold", "probability")),
        "correlation": [
            {"between": list(pair), kind: coefficient}
            for kind, pairs in problem._coefficients().items()
            for pair, coefficient in pairs.items()
        ],
    }
    if problem.outputs:
        description["outputs"] = {out.name: _fields(out, OUTPUT_KEYS) for out in problem.outputs}
        description["failure"] = {"cut_sets": [list(members) for members in problem.cut_sets]}
    if problem.parameters:
        description["parameters"] = {
            item.name: {"range": list(item.range), **_fields(item, ("effect", *LABELS))}
            for item in problem.parameters
        }
    if problem._brief:
        description["design"] = problem._brief.table
    return description


def build_problem(description: Mapping[str, Any]) -> Problem:
    parameters = [Parameter(name, **t) for name, t in description.get("parameters", {}).items()]
    inputs = [build_input(name, t, description) for name, t in description["inputs"].items()]
    outputs = [Output(name, **table) for name, table in description.get("outputs", {}).items()]
    entries = description.get("correlation", ())
    pairs: Any = {kind: [(e["between"], e[kind]) for e in entries if kind in e] for kind in KINDS}
    return Problem(
        inputs,
        **description["failure"],
        constants=description["constants"],
        correlation=pairs["rho"],
        pearson=pairs["pearson"],
        spearman=pairs["spearman"],
        outputs=outputs,
        parameters=parameters,
        design=None if (design := description.get("design")) is None else Design(**design),
    )


def changes(stored: Description, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """What `problem` changes, as (old, new) by key.

    The same law or the same effects put another way are no change, and neither is a label.
    """
    old, new = _comparable(stored), _comparable(describe(problem))
    for item in problem.inputs:
        table = old["inputs"].get(item.name)
        if table and is_stored(table) and table != new["inputs"][item.name]:
            before = build_input(item.name, table, stored)
            if before.given or item.given:
                continue
            if not any(_differences(_law([], before), _law([], item), "")):
                new["inputs"][item.name] = table | {"effect": item.effect}
    if _effects(old) == _effects(new):
        old, new = (_without(side, ("effect", "effects")) for side in (old, new))
    return {key: (before, after) for key, before, after in _differences(old, new, "")}


def relabelled(stored: Description, problem: Problem) -> bool:
    """Whether a unit or a description differs from the stored one, which should then follow."""
    keys = (key for key, _, _ in _differences(stored, describe(problem), ""))
    return any(key.rpartition(".")[2] in LABELS for key in keys)


def _comparable(description: Description) -> Description:
    """With no labels, no order among cut sets, and a key that names each correlated pair."""
    plain = _without(description, LABELS)
    if cut_sets := plain["failure"].get("cut_sets"):
        plain["failure"] = {"cut_sets": sorted(map(sorted, cut_sets))}
    for entry in plain.pop("correlation", ()):
        kind = next(kind for kind in KINDS if kind in entry)
        key = f"{kind} correlation between {' and '.join(entry['between'])}"
        plain[key.removeprefix("rho ")] = entry[kind]
    return plain


def _without(description: Description, keys: Collection[str]) -> Description:
    """A copy whose inputs and outputs lack these keys."""
    return description | {
        part: {
            name: {key: value for key, value in table.items() if key not in keys}
            for name, table in description.get(part, {}).items()
        }
        for part in ("inputs", "parameters", "outputs")
    }


def _effects(description: Description) -> dict[str, dict[str, Any]]:
    items = description["inputs"] | description["parameters"]
    own = {name: table.get("effect") for name, table in items.items()}
    outputs = description["outputs"] or {LONE_OUTPUT: {"effects": {}}}
    return {name: own | table["effects"] for name, table in outputs.items()}


def _fields(item: object, keys: Iterable[str]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(item, key)) is not None}


def input_table(inputs: Sequence[Input], item: Input) -> dict[str, Any]:
    return _law(inputs, item, item._written) | _fields(item, ("effect", *LABELS))


def _law(
    inputs: Sequence[Input], item: Input, written: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    if written is not None:
        table = dict(written)
    elif item.given:
        laws = [marginals_at(inputs, share)[item.name] for share in (0.05, 0.5, 0.95)]
        quantiles = [law.quantile(share) for law in laws for share in SHARES]
        table = {"distribution": CUSTOM, "given": list(item.given), "quantiles": quantiles}
    else:
        table = table_of(item.distribution)
    if item.truncate is not None:
        table["truncate"] = list(item.truncate)
    return table


def is_stored(table: Mapping[str, Any]) -> bool:
    """Whether an input's table says all that there is to say of its distribution."""
    inner = [table.get("of"), *(parts if isinstance(parts := table.get("parts"), list) else ())]
    own = table.get("distribution") == CUSTOM and "quantiles" in table
    return not own and all(is_stored(part) for part in inner if isinstance(part, dict))


def build_input(
    name: str, table: Mapping[str, Any], within: Mapping[str, Any] | None = None
) -> Input:
    """`within` is the problem's description, if the table may name its parameters."""
    if not is_stored(table):
        raise InputError(
            f"inputs.{name} has a distribution that was defined in Python and cannot be stored; "
            "open the study with Study(problem, store=...)"
        )
    given = {k: v for k, v in table.items() if k not in NOT_PARAMETERS}
    with prefixed(f"inputs.{name}."):
        family = family_of(table["distribution"])
        moved = Moved(family, given, within) if within and within.get("parameters") else None
        if moved and moved.names:
            written, distribution = given, moved
        else:
            written = checked_parameters(family, moved.keys({}) if moved else given)
            distribution = build_distribution(family, written)
    others = {key: table.get(key) for key in NOT_PARAMETERS if key != "distribution"}
    return Input(name, distribution, **others, _written={"distribution": family, **written})


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif key.endswith(".parts") and old and new and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(pair[0], pair[1], f"{key}[{index}]")
    elif not _same(old, new):
        yield key, old, new


def _same(old: Any, new: Any) -> bool:
    """Equal but for the last digits, which derived parameters may lose on another machine."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return not any(_differences(old, new, ""))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-14)
    return bool(old == new)
