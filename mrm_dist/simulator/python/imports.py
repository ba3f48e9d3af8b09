"""The files that a Python simulator's `import` statements lead to, found without running it."""

import ast
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


def with_imports(paths: Sequence[Path], root: Path, within: str = "") -> set[Path]:
    """`paths` and the modules under `root` that they import, directly or not.

    If `within` names a package, only its own modules are followed.
    """
    found: set[Path] = set()
    waiting = list(paths)
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            for name in _imported_names(path, root):
                if within in ("", name.partition(".")[0]):
                    waiting += files_of(name, root)
    return found


def files_of(module: str, root: Path) -> list[Path]:
    """The files under `root` that importing `module` would load, its packages' included."""
    files = []
    for part in module.split("."):
        spec = PathFinder.find_spec(part, [str(root)])
        if spec is not None and spec.origin is not None:
            files.append(Path(spec.origin))
        root = root / part
    return files


def installed_code(module: str | None, own: set[Path], root: Path) -> dict[str, Path]:
    """The simulator's code outside `root`, by its path from where it is installed.

    That is `module`, if the study names an installed one, and what the files `own` import from the
    user's other folders, as through PYTHONPATH. Libraries that they import are not the simulator.
    """
    imported = {name for path in own for name in _imported_names(path, root)}
    found: dict[str, Path] = {}
    for name in [module] if module else sorted(imported):
        top = name.partition(".")[0]
        if files_of(top, root) or (home := _home_of(top)) is None:
            continue
        if module or not is_library(top, home):
            paths = with_imports(files_of(name, home), home, within=top)
            found |= {str(path.relative_to(home)): path for path in paths}
    return found


def is_library(module: str, path: Path) -> bool:
    """Whether the module at or under `path` came with Python or from a package installer."""
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or module.partition(".")[0] in {*sys.stdlib_module_names, "mrm_dist"}


def find_installed(top: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None


def _home_of(top: str) -> Path | None:
    """The folder that holds an installed top-level module or package."""
    if (spec := find_installed(top)) is None:
        return None
    places = [*(spec.submodule_search_locations or ()), spec.origin if spec.has_location else None]
    return Path(places[0]).parent if places[0] else None


def _imported_names(path: Path, root: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes() if path.suffix == ".py" else "")
    except (OSError, SyntaxError, ValueError):
        return  # Broken, and perhaps never imported.
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*base, node.module, alias.name)))
