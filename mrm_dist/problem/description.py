"""A problem as plain data in the study file's own terms, to store it and to see what changed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.problem.conditional import marginals_at
from mrm_dist.problem.families import build_distribution
from mrm_dist.problem.laws import parameters, scipy_name
from mrm_dist.problem.model import Input, Problem

Description = dict[str, Any]

_CUSTOM = "custom"  # a user's own class or function, known here only by some of its quantiles
_LEVELS = [1e-6, 1e-3, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-3, 1 - 1e-6]


def describe(problem: Problem) -> Description:
    return {
        "inputs": {item.name: _table(problem, item, item._written) for item in problem.inputs},
        "constants": dict(problem.constants),
        "failure": {"when": problem.when, "threshold": problem.threshold},
        "correlation": [
            {"between": list(pair), "rho": rho} for pair, rho in problem.correlation.items()
        ],
    }


def build_problem(description: Mapping[str, Any]) -> Problem:
    inputs = [_build_input(name, table) for name, table in description["inputs"].items()]
    pairs: Any = [(entry["between"], entry["rho"]) for entry in description.get("correlation", ())]
    return Problem(
        inputs, **description["failure"], constants=description["constants"], correlation=pairs
    )


def changes(stored: Description, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """What `problem` changes, as (old, new) by key. The same law put another way is no change."""
    old, new = _by_key(stored), _by_key(describe(problem))
    for item in problem.inputs:
        table = stored["inputs"].get(item.name)
        if table and table["distribution"] != _CUSTOM:
            before = _table(problem, _build_input(item.name, table), None) | {"effect": item.effect}
            if not any(_differences(before, _table(problem, item, None), "")):
                new["inputs"][item.name] = table | {"effect": item.effect}
    return {key: (before, after) for key, before, after in _differences(old, new, "")}


def _by_key(description: Description) -> Description:
    """With a key for each correlation, so that a change names its pair."""
    return {key: value for key, value in description.items() if key != "correlation"} | {
        f"correlation between {' and '.join(entry['between'])}": entry["rho"]
        for entry in description.get("correlation", ())
    }


def _table(problem: Problem, item: Input, written: Mapping[str, Any] | None) -> dict[str, Any]:
    if written is not None:
        table = dict(written)
    elif item.given:
        laws = [marginals_at(problem.inputs, share)[item.name] for share in (0.05, 0.5, 0.95)]
        quantiles = [law.quantile(level) for law in laws for level in _LEVELS]
        table = {"distribution": _CUSTOM, "given": list(item.given), "quantiles": quantiles}
    elif hasattr(family := item.distribution.dist, "xk"):
        values = (family.xk + parameters(item.distribution)["loc"]).tolist()
        table = {"distribution": "discrete", "values": values, "probabilities": family.pk.tolist()}
    elif name := scipy_name(item.distribution):
        table = {"distribution": f"scipy:{name}", **parameters(item.distribution)}
    else:
        table = {"distribution": _CUSTOM, "quantiles": item.distribution.ppf(_LEVELS).tolist()}
    if item.truncate is not None:
        table["truncate"] = list(item.truncate)
    return table | {"effect": item.effect}


def _build_input(name: str, table: Mapping[str, Any]) -> Input:
    if table["distribution"] == _CUSTOM and "quantiles" in table:
        raise InputError(
            f"inputs.{name} has a distribution that was defined in Python and cannot be stored; "
            "open the study with Study(problem, store=...)"
        )
    given = {k: v for k, v in table.items() if k not in ("distribution", "effect", "truncate")}
    try:
        distribution = build_distribution(table["distribution"], given)
    except InputError as error:
        raise InputError(f"inputs.{name}.{error}") from None
    written = {"distribution": table["distribution"].strip().lower(), **given}
    return Input(name, distribution, table["effect"], table.get("truncate"), _written=written)


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif not _same(old, new):
        yield key, old, new


def _same(old: Any, new: Any) -> bool:
    """Equal but for the last digits, which derived parameters may lose on another machine."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-14)
    return bool(old == new)
