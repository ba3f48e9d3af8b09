"""A connection to a study's file: explicit transactions, and SQLite's errors in plain words."""

import errno
import json
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from mrm_dist._version import __version__
from mrm_dist.errors import InputError, MrmError, StoreError
from mrm_dist.store.image import take_image
from mrm_dist.store.schema import APPLICATION_ID, FORMAT

_LOCK_FAULTS = ("LOCK", "RDLOCK", "UNLOCK", "CHECKRESERVEDLOCK")
_JOURNAL_GONE = "SQLITE_IOERR_DELETE_NOENT"
_FULL = "Is the disk full, or the quota used up? What was stored is intact."
_READ_ONLY = "It or its folder is read-only; copy the study somewhere writable."
_UNREACHABLE = "Check that its folder exists, and the permissions of both."


class LockedError(StoreError):
    """Another program keeps the database to itself. Trying again may work."""


class RefusedLockError(LockedError):
    """The file system has no lock to give."""


class VanishedError(StoreError):
    """The file that this process has been writing is no longer at its path."""

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(f"{path} has been deleted, moved or replaced.")


class Database:
    """`connect` opens the file, or a copy of it. Messages name `path`."""

    def __init__(self, path: Path, connect: Callable[[], sqlite3.Connection]) -> None:
        self.path = path
        self._engine = create_engine("sqlite://", creator=connect, poolclass=StaticPool)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[Connection]:
        """Commits at the end, or rolls back. Python's sqlite3 would begin none for a SELECT."""
        committing = False
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                yield connection
                committing = True
        except (DBAPIError, json.JSONDecodeError, UnicodeDecodeError) as error:
            self.close()  # A failed COMMIT leaves its transaction, and its lock, open.
            cause = getattr(error, "orig", error)
            # Deleting the journal is a commit's last step, which a frozen writer may wake and take.
            if not (committing and getattr(cause, "sqlite_errorname", "") == _JOURNAL_GONE):
                raise explain(self.path, cause) from None


@contextmanager
def reading(path: Path) -> Iterator[Connection | None]:
    """A private copy in the current format, or None if the study has not begun."""
    if not (image := image_of(path)):
        yield None
        return
    if not image.startswith(b"SQLite format 3\0"):
        raise _not_a_study(path)
    with ExitStack() as stack:
        copy = Database(path, lambda: _load(image, stack))
        stack.callback(copy.close)
        with copy.transaction() as connection:
            if (found := format_of(path, connection)) != FORMAT:
                migrate(connection)
            connection.info["stored format"] = found
            yield connection


def image_of(path: Path) -> bytes:
    """Nothing if there is no file."""
    try:
        return take_image(path)
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except TimeoutError:
        raise LockedError(f"{path} keeps changing, too fast to be read") from None
    except (OSError, sqlite3.Error) as error:
        raise explain(path, error) from None


def format_of(path: Path, connection: Connection) -> str:
    """Any file but a study of a known format is refused."""
    ask = connection.exec_driver_sql
    if ask("PRAGMA application_id").scalar() != APPLICATION_ID:
        raise _not_a_study(path)
    found = str(ask("SELECT version_num FROM alembic_version").scalar())
    if not (found.isdigit() and int(found) <= int(FORMAT)):
        raise InputError(
            f"{path} has format {found}, from a newer mrm-dist; this one ({__version__}) "
            f"reads up to {FORMAT}. Upgrade mrm-dist. The file is untouched."
        )
    return found


def migrate(connection: Connection) -> None:
    """Bring an empty or older database to the current format."""
    from mrm_dist.store.migrations import upgrade  # Alembic is slow to import.

    upgrade(connection)
    connection.exec_driver_sql(f"PRAGMA application_id={APPLICATION_ID}")


def explain(path: Path, error: BaseException, *, writing: bool = False) -> MrmError:
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        barred = error.errno == errno.EROFS or (error.errno == errno.EACCES and writing)
        hint = _FULL if full else _READ_ONLY if barred else _UNREACHABLE
        return StoreError(f"cannot use {path}: {error.strerror or error}. {hint}")
    kind, _, detail = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").partition("_")
    match kind:
        case "BUSY" | "LOCKED":
            return LockedError(f"{path} is locked by another program; close that one")
        case "NOTADB":
            return _not_a_study(path)
        case "READONLY" if detail == "DBMOVED":
            return VanishedError.of(path)
        case "IOERR" if detail in _LOCK_FAULTS:
            return RefusedLockError(f"the file system of {path} refuses to lock it")
        case "FULL" | "IOERR":
            hint = _FULL
        case "READONLY" | "PERM":
            hint = _READ_ONLY
        case "CANTOPEN":
            hint = _UNREACHABLE
        case _:
            hint = "The file is damaged; restore a copy, or try sqlite3's .recover."
    return StoreError(f"cannot use {path}: {error}. {hint}")


def _load(image: bytes, stack: ExitStack) -> sqlite3.Connection:
    if image[18:20] == b"\2\2":  # Another program has switched it to WAL, which memory cannot do.
        image = image[:18] + b"\1\1" + image[20:]
    if not hasattr(sqlite3.Connection, "deserialize"):  # SQLite before 3.36
        file = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        file.write(image)
        file.flush()
        return sqlite3.connect(file.name, isolation_level=None)
    connection = sqlite3.connect(":memory:", isolation_level=None)
    connection.deserialize(image)
    return connection


def _not_a_study(path: Path) -> InputError:
    return InputError(f"{path} is not an mrm-dist study. It is untouched; move it away.")
