"""Pydantic's findings, reworded to give the key, the value and the fix."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mrm_dist.errors import InputError, suggest
from mrm_dist.studyfile.fields import Table
from mrm_dist.studyfile.tables import FileTables, InputTable

_T = TypeVar("_T", bound=Table)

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
_FOR_EXAMPLE = {
    "inputs": "add a table such as [inputs.X] for each uncertain input",
    "distribution": 'add a line such as distribution = "normal"',
}


def validate(table: type[_T], given: Mapping[str, Any]) -> _T:
    try:
        return table.model_validate(given)
    except ValidationError as error:
        lines = dict.fromkeys(_explain(table, finding) for finding in error.errors())
        raise InputError("\n".join(lines)) from None


def _explain(root: type[Table], finding: ErrorDetails) -> str:
    kind, value, context = finding["type"], finding["input"], finding.get("ctx", {})
    path = [str(part) for part in finding["loc"] if not isinstance(part, int)]
    key = ".".join(path)
    if kind == "missing":
        return f"{key} is missing; {_FOR_EXAMPLE.get(path[-1], 'add it')}"
    if kind == "extra_forbidden":
        shown = f"[{key}]" if isinstance(value, dict) else f"{key} = {_show(value)}"
        return f"{shown} is unknown; {_place_for(root, path)}"
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return f"{key} cannot be {_show(value)}; {suggest(str(value), choices)}"
    if kind == "value_error":
        if path[:1] == ["inputs"] and len(path) == 3 and path[2] not in InputTable.model_fields:
            hint = suggest(path[2], InputTable.model_fields)
            if isinstance(value, str) and hint.endswith("?"):
                return f"{key} = {_show(value)} is unknown; {hint}"
        got = "" if isinstance(value, dict) else f", got {_show(value)}"
        return f"{key} {context['error']}{got}"
    if kind in _MUST_BE:
        wanted = _MUST_BE[kind].format(**context).replace("above 0", "positive")
        return f"{key} must be {wanted}, got {_show(value)}"
    return f"{key}: {finding['msg']}, got {_show(value)}"


def _place_for(root: type[Table], path: list[str]) -> str:
    """A key that belongs in another table is sent there; a misspelt one gets the nearest."""
    for name in FileTables.model_fields:
        if any(path[-1] in table.model_fields for table in _tables_in(FileTables, name)):
            return f"it belongs under [{name}{'.NAME' if name in ('inputs', 'outputs') else ''}]"
    table = root
    for name in path[:-1]:
        table = next(_tables_in(table, name), table)
    return suggest(path[-1], table.model_fields)


def _tables_in(table: type[Table], name: str) -> Iterator[type[Table]]:
    if field := table.model_fields.get(name):
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Table):
                yield kind


def _show(value: Any) -> str:
    """Much as the file has it."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return json.dumps(value, ensure_ascii=False, default=str)
