"""Imports run one way, down the layers, and a class's name means one thing."""

import ast
import graphlib
from pathlib import Path

import mrm_dist

PACKAGE = Path(__file__).parents[1] / "mrm_dist"
# A part may import those of earlier layers, and no other.
LAYERS = [
    "_version errors names quantities rounding text",
    "posix",
    "method store tables",
    "answer batch_systems problem simulator",
    "parametric",
    "study",
    "studyfile",
    "analysis importing",
    "coordinator report",
    "check result",
    "api",
    "cli __init__",
    "__main__",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("mrm_dist."):
            parent = node.module.partition(".")[2]
            for alias in node.names:
                inner = f"{parent}.{alias.name}".lstrip(".")
                yield inner if inner in MODULES else parent or "__init__"


IMPORTS = {module: set(imported_by(path)) for module, path in MODULES.items()}


def part(module):
    return module.partition(".")[0]


def test_each_part_imports_only_the_layers_below_it():
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if part(other) != part(module) and DEPTH[part(other)] >= max(DEPTH[part(module)], 1)
        if not module.startswith("store.migrations.versions")  # They work old figures out again.
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_no_two_classes_have_one_name():
    homes = {}
    for module, path in MODULES.items():
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                homes.setdefault(node.name, []).append(module)
    assert {name: found for name, found in homes.items() if found[1:]} == {}


def test_every_public_name_is_found():
    assert all(hasattr(mrm_dist, name) for name in mrm_dist.__all__)
