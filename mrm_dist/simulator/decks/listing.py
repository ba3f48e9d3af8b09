"""From the names, folders and globs that a study lists to the files that they stand for."""

import contextlib
import functools
import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.files import existing
from mrm_dist.text import decode

KEY = "simulator.files"
_HEAD_BYTES = 1 << 20
_TOOLS_FOLDERS = (".git", "__pycache__")
# What lies beside NAME.toml and is named after it.
_OF_A_STUDY = re.compile(r"(.+)\.(?:toml|db(?:[-.].+)?|runs|jobs|spool|html)", re.IGNORECASE)
# How a study file, a report and an export are known under any name.
_CONTENTS = {
    ".toml": re.compile(
        r"""(?ms)\A(?=.*^[ \t\["']*inputs\b)(?=.*\bsimulator\b).*\bdistribution\b"""
    ),
    ".html": re.compile(r"content=\"(?:mrm-dist|default-src 'none'; img-src data:; style-src)"),
    ".csv": re.compile(r"\Aid,.*,outcome,kind_*,call_*,seconds_*,host_*,error_*\n"),
    ".json": re.compile(r'\A\[\n\{"id": .*"outcome": .*"kind_*": .*"host_*": '),
}

Filter = Callable[[Path], bool]


def locate(key: str, entries: Sequence[str], folder: Path) -> dict[str, Path]:
    """Where each match is, by its name in a run's folder: the last part, if it lies outside."""
    origins: dict[str, Path] = {}
    for entry in entries:
        for match in _matches(key, entry, folder):
            origin, relative = folder / match, Path(os.path.normpath(match))
            outside = relative.is_absolute() or ".." in relative.parts
            _add(origins, key, relative.name if outside else str(relative), origin)
    return origins


def listed_files(entries: Sequence[str], folder: Path) -> dict[str, Path]:
    """As `locate`, with everything below each folder, empty folders included."""
    found: dict[str, Path] = {}
    for entry in entries:
        unwanted = _not_the_models() if _is_sweeping(entry, folder) else lambda _: False
        for name, origin in locate(KEY, [entry], folder).items():
            for inner, path in _walk(name, origin, set(), unwanted):
                _add(found, KEY, inner, path)
    return found


def named_outright(entries: Sequence[str], folder: Path) -> Mapping[str, Path]:
    """As `locate`, for the entries that are no globs."""
    return locate(KEY, [entry for entry in entries if not _is_sweeping(entry, folder)], folder)


def _add(origins: dict[str, Path], key: str, name: str, origin: Path) -> None:
    if (other := origins.setdefault(name, origin)) != origin and not other.samefile(origin):
        raise InputError(f"{key}: {other} and {origin} would both be named {name!r}")


def _is_sweeping(entry: str, folder: Path) -> bool:
    """Whether it is a glob or the study's folder. A name such as "mesh[1]" stands for itself."""
    if os.path.exists(folder / entry):  # noqa: PTH110 (any text)
        return (folder / entry).samefile(folder)
    return "\0" not in entry and glob.escape(entry) != entry


def _matches(key: str, entry: str, folder: Path) -> list[str]:
    if not _is_sweeping(entry, folder):
        existing(key, entry, folder)
        matches = [entry]
    else:
        pattern = "*" if os.path.exists(folder / entry) else entry  # noqa: PTH110 (any text)
        found = glob.glob(  # noqa: PTH207 (a shell's rules, and absolute patterns)
            pattern, root_dir=folder, recursive=True, include_hidden=pattern != entry
        )
        unwanted = _not_the_models()
        matches = [
            match
            for match in sorted(found)
            if not any(unwanted(folder / part) for part in (Path(match), *Path(match).parents[:-1]))
        ]
        if not matches:
            but = " but the study's own files" if found else ""
            raise InputError(f"{key}: {entry!r} matches nothing in {folder}{but}")
    for match in matches:
        if folder.resolve().is_relative_to((folder / match).resolve()):
            raise InputError(
                f"{key}: {match!r} holds the study itself, with its results; "
                'list the files or the subfolders that the simulator needs, or "."'
            )
    return matches


def _walk(name: str, path: Path, above: set[Path], unwanted: Filter) -> Iterator[tuple[str, Path]]:
    if path.is_file():
        yield name, path
    elif path.is_dir() and path.name not in _TOOLS_FOLDERS and path.resolve() not in above:
        yield name, path
        for inner in sorted(path.glob("*")):
            if not unwanted(inner):
                yield from _walk(f"{name}/{inner.name}", inner, above | {path.resolve()}, unwanted)


def _not_the_models() -> Filter:
    """Tells what a glob must pass over. These change as a study runs; the simulator must not."""

    @functools.cache
    def studies_in(parent: Path) -> set[str]:
        return {path.stem for path in parent.glob("*.[tT][oO][mM][lL]") if _is_ours(path)}

    @functools.cache
    def unwanted(path: Path) -> bool:
        named = _OF_A_STUDY.fullmatch(path.name)
        return (
            (named is not None and named[1] in studies_in(path.parent))
            or path.name in _TOOLS_FOLDERS
            or os.path.exists(path / "pyvenv.cfg")  # noqa: PTH110 (it never raises)
            or _is_ours(path)
            or _is_our_log(path)
        )

    return unwanted


def _is_ours(path: Path) -> bool:
    if (content := _CONTENTS.get(path.suffix.lower())) and path.is_file():
        with contextlib.suppress(OSError), path.open("rb") as file:
            return content.search(decode(file.read(_HEAD_BYTES))) is not None
    return False


def _is_our_log(path: Path) -> bool:
    """Whether this process prints to it, as under `nohup` or in a batch job."""
    with contextlib.suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
    return False
