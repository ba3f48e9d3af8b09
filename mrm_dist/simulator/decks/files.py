"""The files that travel with a program, for workers that do not see the study's folder."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from mrm_dist.errors import InputError, suggest
from mrm_dist.simulator.execution import RECORD, STDERR, STDOUT

# A program carries its files, smallest first, up to this total. Workers copy the others.
CARRIED_BYTES = 32 << 20


@dataclass(frozen=True)
class File:
    """A file as it was when the study was loaded."""

    name: str
    """Its relative path in a run's folder."""
    origin: Path
    digest: str
    stamp: tuple[int, int]
    executable: bool
    content: bytes | None = field(repr=False)
    """None if it is too large to carry."""

    @classmethod
    def read(cls, name: str, origin: Path, *, carry: bool = True) -> "File":
        stamp = _stamp(origin)
        content = origin.read_bytes() if carry else None
        digest = _digest(origin, stamp) if content is None else hashlib.sha256(content).hexdigest()
        return cls(name, origin, digest, stamp, os.access(origin, os.X_OK), content)

    def is_at_origin(self) -> bool:
        """Whether this host sees the original, unchanged."""
        try:
            if self.content is not None:
                return self.origin.read_bytes() == self.content
            stamp = _stamp(self.origin)
            return stamp == self.stamp or _digest(self.origin, stamp) == self.digest
        except OSError:
            return False


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@functools.cache
def _digest(path: Path, stamp: tuple[int, int]) -> str:
    """Cached by `stamp`, so that a worker reads its own copy of a large file only once."""
    return digest_of(path)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_file(path: Path, pieces: Iterable[bytes | memoryview], *, executable: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.writelines(pieces)
    if executable:
        path.chmod(0o755)


def read_files(key: str, origins: Mapping[str, Path]) -> tuple[File, ...]:
    """The files at `origins`, each under its name; `key` is the study file's, for messages."""
    files = []
    total = 0
    try:
        for size, name in sorted((path.stat().st_size, name) for name, path in origins.items()):
            total += size
            files.append(File.read(name, origins[name], carry=total <= CARRIED_BYTES))
    except OSError as error:
        raise InputError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    return tuple(files)


def digests(files: Iterable[File]) -> list[tuple[str, str]]:
    return sorted((file.name, file.digest) for file in files)


def read_installed(paths: Mapping[str, Path]) -> tuple[File, ...]:
    """Code that stays where it is. A program may be allowed to run and not to be read."""
    files = []
    for name, path in paths.items():
        with contextlib.suppress(OSError):
            files.append(File.read(name, path, carry=False))
    return tuple(files)


def first_replaced(installed: Iterable[File]) -> str | None:
    """The path of one that this host has, and that is not as it was."""
    changed = (
        file for file in installed if not file.is_at_origin() and os.access(file.origin, os.R_OK)
    )
    return next((str(file.origin) for file in changed), None)


def run_name(key: str, name: str) -> str:
    """`name` in its plain form, if it is that of a file inside a run's folder."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in name:
        raise InputError(
            f"{key}: {name!r} is not inside the run's folder, so runs would share it; "
            "give a relative name"
        )
    return str(path)


def existing(key: str, entry: str, folder: Path) -> Path:
    """`entry`, taken from the study's folder; refused by name if nothing is there."""
    path = folder / entry
    if not os.path.exists(path):  # noqa: PTH110 (unlike Path.exists, it never raises)
        neighbours = sorted(other.name for other in path.parent.glob("*"))
        hint = f"; {suggest(path.name, neighbours)}" if 0 < len(neighbours) <= 30 else ""
        raise InputError(f"{key}: {entry!r} was not found in {folder}{hint}")
    return path


@dataclass(frozen=True)
class Provided:
    """What `simulator.files` puts in each run's folder."""

    folders: tuple[str, ...] = ()
    files: tuple[File, ...] = ()

    @classmethod
    def read(cls, origins: Mapping[str, Path], *, without: Iterable[str] = ()) -> "Provided":
        """`origins` has each file and each folder, by its name in a run's folder."""
        found = dict(origins)
        for name in (*without, STDOUT, STDERR, RECORD):
            found.pop(name, None)
        files = {name: path for name, path in found.items() if path.is_file()}
        return cls(tuple(sorted(found.keys() - files)), read_files("simulator.files", files))
