"""Names that every layer shares."""

from collections.abc import Mapping
from typing import Any

LONE_OUTPUT = "value"  # what the output is called in a problem that names none


def argument_names(problem: Mapping[str, Any]) -> list[str]:
    """Of a point's values, in a problem as it is stored: `Problem.names`, with no SciPy."""
    named = {name for output in problem.get("outputs", {}).values() for name in output["effects"]}
    parameters = problem.get("parameters", {}).items()
    return [*problem["inputs"], *(n for n, table in parameters if "effect" in table or n in named)]
