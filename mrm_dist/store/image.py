"""A consistent copy of a database that may be changing, taken with no lock and no write.

SQLite changes the file only while a journal with the old pages lies beside it, and each commit
raises a counter in the file's header. So a copy is whole if neither happened meanwhile, and can
be made whole if one journal was there all along.
"""

import contextlib
import math
import os
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path

from mrm_dist.store.beacon import content_of, refresh
from mrm_dist.store.paths import journal_of, view_of

_COUNTER = slice(24, 28)  # of commits, in the database's header
_IDENTITY = slice(60, 64)  # random for each file, as SQLite's `user_version`
_NONCE = slice(12, 16)  # random for each transaction, in the journal's header
_SLOW_READER = 10e6  # bytes a second
_STALE_WILL_DO, _PATIENCE = 2.0, 60.0  # seconds


def take_image(path: Path) -> bytes:
    """The file as it was after some commit. `TimeoutError` if it never holds still."""
    start, counter = time.monotonic(), _stamp(path)[-1][_COUNTER]
    while (waited := time.monotonic() - start) < _PATIENCE:
        if (image := _try_image(path)) is not None:
            return image
        view = content_of(view_of(path))
        fresh = view and (view[_COUNTER] >= counter or waited > _STALE_WILL_DO)
        if fresh and (image := content_of(view_of(path), -1)):
            return image
        time.sleep(0.001 + waited / 20)
    raise TimeoutError


def replace_file(path: Path, image: bytes) -> None:
    """Put a new file in the database's place, so that whoever has the old one open is harmless."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(image)
        file.flush()
        os.fsync(file.fileno())
    with contextlib.suppress(OSError):
        shutil.copymode(path, draft)
        os.chown(draft, -1, path.stat().st_gid)
    draft.replace(path)
    journal_of(path).unlink(missing_ok=True)


def discard_foreign_journal(path: Path) -> None:
    """SQLite would apply it to whichever file has taken its database's place, and ruin that."""
    journal = _journal(path)
    if journal and _rolled_back(path.read_bytes(), journal) is None:
        journal_of(path).unlink()


class View:
    """The copy that a writer leaves for readers while it commits faster than they could read."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._path = view_of(database)
        self._draft = self._path.with_name(f"{self._path.name}.new")
        self._last_commit = -math.inf
        self._due = 0.0
        self.close()

    def note_commit(self) -> None:
        now, last = time.monotonic(), self._last_commit
        try:
            if now >= self._due and now - last < self._database.stat().st_size / _SLOW_READER:
                self._due = now + 0.5
                shutil.copy(self._database, self._draft)
                self._draft.replace(self._path)
                self._due += 20 * (time.monotonic() - now)
        except OSError:  # The study needs the room more.
            self.close()
        self._last_commit = time.monotonic()

    def close(self) -> None:
        for path in (self._path, self._draft):
            with contextlib.suppress(OSError):
                path.unlink()


def _try_image(path: Path) -> bytes | None:
    before, opening = _stamp(path), _journal(path, 28)
    image = path.read_bytes()
    journal = _journal(path)
    if opening[_NONCE] != journal[_NONCE]:
        return None
    if journal:
        if _stamp(path)[0] != before[0]:
            return None
        if (earlier := _rolled_back(image, journal)) is not None:
            return earlier
    return image if _stamp(path) == before else None


def _stamp(path: Path) -> tuple[int, int, int, bytes]:
    """Opening it afresh makes an NFS client ask the server."""
    with path.open("rb", buffering=0) as file:
        found = os.fstat(file.fileno())
        return found.st_ino, found.st_size, found.st_mtime_ns, file.read(100)


def _journal(database: Path, size: int = -1) -> bytes:
    """Nothing while it begins with zeros: until then, SQLite leaves the database alone."""
    refresh(database.parent)
    content = content_of(journal_of(database), size) or b""
    return content if len(content) >= 28 and content[0] else b""


def _rolled_back(image: bytes, journal: bytes) -> bytes | None:
    """None if the journal is of another file, or of another time in this one's life."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.db")
        copy.write_bytes(image)
        journal_of(copy).write_bytes(journal)
        with contextlib.closing(sqlite3.connect(copy)) as connection:
            try:
                connection.execute("PRAGMA synchronous=OFF")  # This reads, and so rolls back.
                connection.execute("PRAGMA schema_version")
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_CORRUPT:
                    raise
        earlier = copy.read_bytes()
    commits = int.from_bytes(image[_COUNTER]) - int.from_bytes(earlier[_COUNTER])
    return earlier if commits in (0, 1) and earlier[_IDENTITY] in (image[_IDENTITY], b"") else None
