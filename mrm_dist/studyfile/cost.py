"""A design's cost that a study file names as "cost.py:cost"."""

import re
import runpy
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError, suggest

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


def with_cost(table: dict[str, Any], study: Path) -> dict[str, Any]:
    """The design's table, with the function in place of its name."""
    for key in table.keys() & {"minimise", "minimize"}:
        if found := _REFERENCE.fullmatch(table[key].strip()):
            table = table | {key: _loaded(f"design.{key}", study.parent / found[1], found[2])}
    return table


def _loaded(key: str, path: Path, name: str) -> Any:
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:  # It is the user's own code, and may raise anything.
        raise InputError(f"{key}: cannot load {path}: {error!r}") from None
    if name not in defined:
        functions = [each for each in defined if callable(defined[each])]
        raise InputError(f"{key}: {path.name} defines no {name!r}; {suggest(name, functions)}")
    return defined[name]
