"""Every package that the code imports is declared, and not merely brought in by another."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def canonical(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("mrm_dist", ["cluster"]),
        ("workers", ["test"]),
        ("tests", ["cluster", "test"]),
        ("benchmarks", ["cluster", "test", "benchmark"]),
    ],
)
def test_every_imported_package_is_declared(folder, extras):
    optional = (item for extra in extras for item in PROJECT["optional-dependencies"][extra])
    declared = set(map(canonical, [*PROJECT["dependencies"], *optional]))
    providers = packages_distributions()
    modules = set(imported(folder)) - {*sys.stdlib_module_names, "mrm_dist", "tests", "benchmarks"}
    missing = {m for m in modules if declared.isdisjoint(map(canonical, providers.get(m, [m])))}
    assert missing == set()
