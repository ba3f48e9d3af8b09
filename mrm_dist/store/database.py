"""A connection to a study's file: explicit transactions, and SQLite's errors in plain words."""

import json
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from mrm_dist._version import __version__
from mrm_dist.errors import InputError, MrmError, StoreError
from mrm_dist.store.schema import APPLICATION_ID, FORMAT


class LockedError(StoreError):
    """Another process holds the database's lock. Trying again may work."""


class _JournalError(StoreError):
    """A killed writer left a journal, and this process may not write to roll it back."""


class Database:
    """WAL does not work on network file systems, so this keeps the rollback journal."""

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path = path
        self._file = path.absolute()
        self._writable = writable
        self._lock = threading.RLock()  # The heartbeat's thread shares the connection.
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=StaticPool)

    def close(self) -> None:
        with self._lock:
            self._engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[Connection]:
        """Commits at the end, or rolls back. Python's sqlite3 would begin none for a SELECT."""
        try:
            with self._lock, self._engine.begin() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                yield connection
        except (DBAPIError, json.JSONDecodeError, UnicodeDecodeError) as error:
            self.close()  # A failed COMMIT leaves its transaction, and its lock, open.
            raise self._explain(getattr(error, "orig", error)) from None

    def format(self, connection: Connection) -> str | None:
        """The study's format, or None if the file is still empty. Any other file is refused."""
        ask = connection.exec_driver_sql
        if ask("PRAGMA application_id").scalar() != APPLICATION_ID:
            if self._file.stat().st_size:
                raise self._not_a_study()
            return None
        found = str(ask("SELECT version_num FROM alembic_version").scalar())
        if not (found.isdigit() and int(found) <= int(FORMAT)):
            raise InputError(
                f"{self.path} has format {found}, from a newer mrm-dist; this one ({__version__}) "
                f"reads up to {FORMAT}. Upgrade mrm-dist. The file is untouched."
            )
        return found

    def _connect(self) -> sqlite3.Connection:
        # A reader opens for writing too, if it may: only then can SQLite roll back a journal.
        connection = sqlite3.connect(
            f"{self._file.as_uri()}?mode={'rwc' if self._writable else 'rw'}",
            uri=True,
            timeout=2 if self._writable else 15,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.execute("PRAGMA synchronous=FULL" if self._writable else "PRAGMA query_only=1")
        return connection

    def _not_a_study(self) -> InputError:
        return InputError(f"{self.path} is not an mrm-dist study. It is untouched; move it away.")

    def _explain(self, error: BaseException) -> MrmError:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_READONLY_ROLLBACK":
            return _JournalError(f"{self.path} is read-only, and a write to it was cut short")
        match name.removeprefix("SQLITE_").partition("_")[0]:
            case "BUSY" | "LOCKED":
                return LockedError(f"{self.path} is locked by another program; close that one")
            case "NOTADB":
                return self._not_a_study()
            case "FULL" | "IOERR":
                advice = "Is the disk full, or the quota used up? What was stored is intact."
            case "READONLY" | "PERM":
                advice = "It or its folder is read-only; copy the study somewhere writable."
            case "CANTOPEN":
                advice = "Check that its folder exists, and the permissions of both."
            case _:
                advice = "The file is damaged; restore a copy, or try sqlite3's .recover."
        return StoreError(f"cannot use {self.path}: {error}. {advice}")


@contextmanager
def reading(path: Path) -> Iterator[Connection | None]:
    """One consistent view in the current format, or None if the study has not begun.

    A file that first needs a migration, or a rollback that it does not permit, is read through
    a private copy.
    """
    if not path.exists():
        yield None
        return
    database = Database(path, writable=False)
    try:
        with database.transaction() as connection:
            found = database.format(connection)
            if found in (None, FORMAT):
                yield connection if found else None
                return
    except _JournalError:
        pass
    finally:
        database.close()
    with tempfile.TemporaryDirectory() as folder:
        for name in (path.name, f"{path.name}-journal"):
            if path.with_name(name).exists():
                shutil.copyfile(path.with_name(name), Path(folder, name))
        copy = Database(Path(folder, path.name), writable=True)
        try:
            with copy.transaction(write=True) as connection:
                yield connection if prepare(copy, connection) else None
        finally:
            copy.close()


def prepare(database: Database, connection: Connection) -> bool:
    """Migrate to the current format; return whether the file already held a study."""
    found = database.format(connection)
    if found != FORMAT:
        from mrm_dist.store.migrations import upgrade  # Alembic is slow to import.

        upgrade(connection)
        connection.exec_driver_sql(f"PRAGMA application_id={APPLICATION_ID}")
    return found is not None
