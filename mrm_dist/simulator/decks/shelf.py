"""A worker's own copies of the large files, which it lends to one call after another.

A link would let a solver write to the user's original, and no permission stops root. A copy for
each call would cost gigabytes. So a copy is moved into a run's folder, and moved back if the call
left it as it was. One that was written to goes the way of the folder.
"""

import contextlib
import fcntl
import functools
import mmap
import os
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from mrm_dist.simulator.decks.files import File, Provided, digest_of, write_file
from mrm_dist.simulator.execution import RunError

_FICLONE = 0x40049409  # Linux's request to share a file's blocks until one side writes to them
_BLOCK_BYTES = 1 << 20


class Shelf:
    """Serves one call at a time. `folder` is on the file system of the runs' folders."""

    def __init__(self, folder: Path, check_cancelled: Callable[[], None]) -> None:
        self._folder = folder
        self._check_cancelled = check_cancelled
        self._lent: list[tuple[File, Path, tuple[int, ...]]] = []

    def furnish(self, run: Path, provided: Provided) -> None:
        """Put the provided files in a run's folder."""
        for name in provided.folders:
            (run / name).mkdir(parents=True, exist_ok=True)
        for file in provided.files:
            if file.content is None:
                self._lend(file, run / file.name)
            else:
                copy_into(run, file)

    def _lend(self, file: File, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            (self._folder / file.name).rename(path)
        except FileNotFoundError:
            _copy_original(file, path, self._check_cancelled)
        self._lent.append((file, path, _state(path)))

    def take_back(self) -> list[File]:
        """Those that the call, whose processes must have ended, has not changed."""
        taken = []
        for file, path, state in self._lent:
            with contextlib.suppress(OSError):
                if _state(path) == state and (
                    _dates_every_write(self._folder.parent) or digest_of(path) == file.digest
                ):
                    (self._folder / file.name).parent.mkdir(parents=True, exist_ok=True)
                    path.rename(self._folder / file.name)
                    taken.append(file)
        self._lent.clear()
        return taken


def copy_into(folder: Path, file: File) -> Path:
    """Make a file in `folder` that shares nothing with the original but its content."""
    path = folder / file.name
    if file.content is None:
        _copy_original(file, path, lambda: None)
    else:
        write_file(path, [file.content], executable=file.executable)
    return path


def _copy_original(file: File, path: Path, check_cancelled: Callable[[], None]) -> None:
    host = socket.gethostname()
    gone = RunError(
        f"{file.origin} is missing on {host} or has changed, and is too large to send; put it at "
        "that path on every worker"
    )
    if not file.is_at_origin():
        raise gone
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.origin.open("rb") as source, path.open("wb") as target:
            _copy(source, target, check_cancelled)
    except OSError as error:
        path.unlink(missing_ok=True)
        raise RunError(
            f"{host} cannot make its own copy of {file.name} ({file.stamp[0] / 1e6:,.0f} MB) in "
            f"{path.parent}: {error.strerror}; set simulator.scratch to a disk with room, or take "
            "the file out of simulator.files and have the solver read it by its full path"
        ) from None
    if not file.is_at_origin():
        raise gone
    if file.executable:
        path.chmod(0o755)
    # Dated well before now, so that even a clock that counts whole seconds shows a write.
    earlier = min(file.stamp[1], path.stat().st_mtime_ns - 10**10)
    os.utime(path, ns=(earlier, earlier))


def _copy(source: BinaryIO, target: BinaryIO, check_cancelled: Callable[[], None]) -> None:
    with contextlib.suppress(OSError):
        fcntl.ioctl(target, _FICLONE, source.fileno())
        return
    zeros = bytes(_BLOCK_BYTES)
    while block := source.read(_BLOCK_BYTES):
        check_cancelled()
        if block == zeros:  # A sparse file stays so.
            target.seek(_BLOCK_BYTES, os.SEEK_CUR)
        else:
            target.write(block)
    target.truncate()


def _state(path: Path) -> tuple[int, ...]:
    """What any write changes. NFS shows another host's writes only once the file is opened."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        found = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


@functools.cache
def _dates_every_write(folder: Path) -> bool:
    """Whether this file system dates a write through a memory map, as tmpfs does not."""
    with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"0")
        os.utime(probe.fileno(), (0, 0))
        try:
            with mmap.mmap(probe.fileno(), 1) as mapped:
                mapped[0] += 1
        except OSError:
            return True  # Then no solver can map a file here either.
        return os.fstat(probe.fileno()).st_mtime_ns != 0
