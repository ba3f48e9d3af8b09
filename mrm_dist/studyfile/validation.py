"""Pydantic's findings, reworded to give the key, the value and the fix."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mrm_dist.errors import InputError, nearest, suggest
from mrm_dist.studyfile.fields import Table
from mrm_dist.studyfile.tables import FileTables
from mrm_dist.text import shown

_T = TypeVar("_T", bound=Table)

_MOST_FINDINGS = 20
_MUST_BE = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table",
    "finite_number": "finite",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "too_short": "given at least one entry",
}
_TITLES = {
    "inputs": "[inputs.NAME]",
    "outputs": "[outputs.NAME]",
    "parameters": "[parameters.NAME]",
    "correlation": "[[correlation]]",
}
_FOR_EXAMPLE = {
    "inputs": "add a table such as [inputs.X] for each uncertain input",
    "range": "add a line such as range = [2, 6]",
    "distribution": 'add a line such as distribution = "normal"',
}


def validate(table: type[_T], given: Mapping[str, Any]) -> _T:
    try:
        return table.model_validate(given)
    except ValidationError as error:
        findings = error.errors(include_url=False)
        lines = list(dict.fromkeys(_explain(table, found) for found in findings[:_MOST_FINDINGS]))
        if (more := len(findings) - _MOST_FINDINGS) > 0:
            lines.append(f"and {more:,} more mistakes")
        raise InputError("\n".join(lines)) from None


def _explain(root: type[Table], finding: ErrorDetails) -> str:
    kind, value, context = finding["type"], finding["input"], finding.get("ctx", {})
    path = [str(part) for part in finding["loc"] if not isinstance(part, int)]
    key = ".".join(path)
    if kind == "missing":
        return f"{key} is missing; {_FOR_EXAMPLE.get(path[-1], 'add it')}"
    if kind == "extra_forbidden":
        what = f"[{key}]" if isinstance(value, dict) else f"{key} = {shown(value)}"
        return f"{what} is unknown; {_place_for(root, path)}"
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return f"{key} cannot be {shown(value)}; {suggest(str(value), choices)}"
    if kind == "value_error":
        got = "" if isinstance(value, dict) else f", got {shown(value)}"
        return f"{key} {context['error']}{got}"
    if kind in _MUST_BE:
        wanted = _MUST_BE[kind].format(**context).replace("above 0", "positive")
        return f"{key} must be {wanted}, got {shown(value)}"
    return f"{key}: {finding['msg']}, got {shown(value)}"


def _place_for(root: type[Table], path: list[str]) -> str:
    """A misspelt key gets the one that it means, and one of another table is sent there."""
    table = root
    for name in path[:-1]:
        table = next(_tables_in(table, name), table)
    keys = list(table.model_fields)
    homes = " or ".join(_homes(path[-1], FileTables, ""))
    if homes and not nearest(path[-1], keys):
        return f"it belongs under {homes}"
    return suggest(path[-1], keys) + (f" Or put it under {homes}" if homes else "")


def _homes(key: str, root: type[Table], prefix: str) -> Iterator[str]:
    for name in root.model_fields:
        for table in _tables_in(root, name):
            if key in table.model_fields:
                yield _TITLES.get(name, f"[{prefix}{name}]")
            yield from _homes(key, table, f"{prefix}{name}.")


def _tables_in(table: type[Table], name: str) -> Iterator[type[Table]]:
    if field := table.model_fields.get(name):
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Table):
                yield kind
