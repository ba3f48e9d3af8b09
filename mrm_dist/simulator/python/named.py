"""A simulator named as "file.py:function" or "module:function", checked without running it."""

import ast
import inspect
from collections.abc import Iterator, Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from mrm_dist.errors import InputError, suggest
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.decks.files import (
    Provided,
    digests,
    existing,
    read_files,
    read_installed,
)
from mrm_dist.simulator.decks.listing import listed_files
from mrm_dist.simulator.fingerprints import fingerprint_of
from mrm_dist.simulator.python.function import signature_problem
from mrm_dist.simulator.python.imports import files_of, find_installed, installed_code, with_imports
from mrm_dist.simulator.python.interpreter import PythonProgram, absolute_search_path
from mrm_dist.simulator.reading.signs import NO_SIGNS, Signs

KEY = "simulator.python"


def python_program(
    reference: str,
    folder: Path,
    names: Sequence[str],
    *,
    files: Sequence[str] = (),
    outputs: Sequence[str] = (LONE_OUTPUT,),
    signs: Signs = NO_SIGNS,
) -> PythonProgram:
    """The function that a study file in `folder` refers to, to be called with `names`."""
    folder = folder.absolute()
    target, _, function = reference.rpartition(":")
    is_file = target.endswith(".py")
    if not function.isidentifier() or not (is_file or _is_module_name(target)):
        raise InputError(
            f'{KEY}: expected "file.py:function" or "package.module:function", got {reference!r}'
        )
    path: Path | None
    if is_file:
        path = existing(KEY, target, folder)
        root, own = path.parent, [path]
    else:
        path = _find_module(target, folder)
        root, own = folder, files_of(target, folder)
    if path is not None:
        _check_function(_parse(path), function, names, target)

    paths = with_imports(own, root)
    modules = read_files(KEY, {str(p.relative_to(root)): p for p in paths})
    named = read_files(KEY, {target: path}) if path is not None and not own else ()
    installed = read_installed(installed_code(None if own else target, paths, root))
    provided = Provided.read(listed_files(files, folder))
    return PythonProgram(
        description=reference,
        fingerprint=fingerprint_of(
            function,
            digests([*modules, *named, *provided.files]),
            *signs.identity(),
            installed=digests(installed),
        ),
        kind="file" if is_file else "module",
        source=Path(target).name if is_file else target,
        name=function,
        root=root,
        search_path=absolute_search_path(),
        outputs=tuple(outputs),
        signs=signs,
        modules=modules,
        installed=installed,
        provided=provided,
    )


def _is_module_name(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _find_module(name: str, folder: Path) -> Path | None:
    """The module's source, None if it is compiled. Unlike `find_spec`, this imports no parent."""
    top, *parts = name.split(".")
    PathFinder.invalidate_caches()
    spec = PathFinder.find_spec(top, [str(folder)])
    if spec is None or spec.origin is None:  # A plain folder does not hide an installed package.
        spec = find_installed(top) or spec
    for part in parts:
        if spec is not None:
            spec = PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    if spec is None or spec.origin is None:
        raise InputError(f"{KEY}: the module {name!r} is neither installed nor in {folder}")
    return Path(spec.origin) if spec.origin.endswith(".py") else None


def _parse(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), path.name)
    except OSError as error:
        raise InputError(f"{KEY}: cannot read {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{KEY}: {path.name} is not valid Python: {error}") from None


def _check_function(tree: ast.Module, function: str, names: Sequence[str], where: str) -> None:
    """Refuse only what is surely wrong: a name made at run time gets the benefit of the doubt."""
    bindings = list(_bindings(tree))
    found = [node for name, node in bindings if name in (function, "*", "__getattr__")]
    if not found:
        defined = [name for name, node in bindings if isinstance(node, ast.FunctionDef)]
        hint = f"; {suggest(function, defined)}" if defined else ""
        raise InputError(f"{KEY}: {where} defines no function {function!r}{hint}")
    match found:
        case [ast.AsyncFunctionDef(decorator_list=[])]:
            raise InputError(f"{KEY}: {function} in {where} is async; wrap it with asyncio.run")
        case [ast.FunctionDef(decorator_list=[]) as node] if node.name == function:
            if problem := signature_problem(_signature(node.args), names):
                raise InputError(f"{KEY}: {function} in {where} {problem}")


def _bindings(scope: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """Each name that a module binds, with the node that binds it."""
    for node in ast.iter_child_nodes(scope):
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                yield node.name, node
                for inner in ast.walk(node):
                    if isinstance(inner, ast.Global):
                        yield from ((name, inner) for name in inner.names)
            case ast.alias():
                yield node.asname or node.name, node
            case ast.Name(ctx=ast.Store()):
                yield node.id, node
            case _:
                yield from _bindings(node)


def _signature(arguments: ast.arguments) -> inspect.Signature:
    """What `inspect.signature` would give, with None standing in for each default."""
    kind = inspect.Parameter
    positional = [
        *(kind(a.arg, kind.POSITIONAL_ONLY) for a in arguments.posonlyargs),
        *(kind(a.arg, kind.POSITIONAL_OR_KEYWORD) for a in arguments.args),
    ]
    required = len(positional) - len(arguments.defaults)
    parameters = positional[:required] + [p.replace(default=None) for p in positional[required:]]
    for a, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        parameters.append(kind(a.arg, kind.KEYWORD_ONLY, default=None if default else kind.empty))
    if arguments.kwarg:
        parameters.append(kind(arguments.kwarg.arg, kind.VAR_KEYWORD))
    return inspect.Signature(parameters)
