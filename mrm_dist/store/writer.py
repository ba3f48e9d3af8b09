"""Writing a study. Only the lease's holder opens the file, and it checks before every write."""

import logging
import os
import secrets
import socket
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, bindparam, insert, update

from mrm_dist._version import __version__
from mrm_dist.errors import MrmError, StoreError
from mrm_dist.store import schema
from mrm_dist.store.beacon import lease_seconds, process_start
from mrm_dist.store.database import (
    Database,
    LockedError,
    RefusedLockError,
    VanishedError,
    explain,
    format_of,
    image_of,
    migrate,
)
from mrm_dist.store.image import View, discard_foreign_journal, replace_file
from mrm_dist.store.lease import Lease, SupersededError, outwait_first_format
from mrm_dist.store.reader import NotBegunError, Reader, read
from mrm_dist.store.records import Ending, Header, Record, Run, Step, Summary

log = logging.getLogger("mrm_dist")
_T = TypeVar("_T")

_PUT_POINTS = insert(schema.points).prefix_with("OR REPLACE")
_PUT_STEPS = insert(schema.history).prefix_with("OR REPLACE")
_ADVANCE = update(schema.study).where(schema.study.c.revision == bindparam("seen"))


class Writer:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.run: Run | None = None  # while this process coordinates
        self.revision = 0  # the last one seen here; the caller sets it after reading
        self._file = Path(os.path.realpath(path))
        self._database = Database(path, self._connect)
        self._lock = threading.RLock()  # The heartbeat's thread shares the connection.
        self._held: tuple[Lease, View] | None = None
        self._inode: int | None = None  # of the file, when the lease was taken
        self._locks = True
        self._current = False  # whether the file is known to have the current format
        self._running = ExitStack()

    @contextmanager
    def holding(self, *, to_run: bool = False, new: Header | None = None) -> Iterator[None]:
        """Have the lease, and the file in the current format. An empty one is begun as `new`."""
        if self._held:
            yield
            return
        with ExitStack() as stack:
            try:
                lease = Lease(self.path, to_run=to_run)
                stack.callback(lease.close)
                self._take_file(lease, create=new is not None)
            except OSError as error:
                raise explain(self.path, error, writing=True) from None
            self._held = lease, View(self._file)
            stack.callback(self._let_go)
            if not self._current:
                self._write(lambda connection: self._prepare(connection, new))
                self._current = True
            yield

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """With the lease, there is no need for a copy."""
        if self._held is None:
            with read(self.path) as reader:
                yield reader
            return
        with self._lock:
            self.confirm()
            with self._database.transaction() as connection:
                yield Reader(connection)

    def create(self, header: Header) -> None:
        """Begin the study, unless it exists."""
        try:
            with self.reading():
                return
        except NotBegunError:
            self._current = False
        with self.holding(new=header):
            pass

    def save(
        self,
        summary: Summary,
        points: Sequence[Record],
        steps: Sequence[Step],
        header: Header | None = None,
    ) -> None:
        """Store points together with the bounds that follow from them, or else nothing."""

        def save(connection: Connection) -> None:
            self._advance(connection, _as_row(header) if header else {"summary": vars(summary)})
            for statement, rows in ((_PUT_POINTS, points), (_PUT_STEPS, steps)):
                if rows:
                    connection.execute(statement, [vars(row) for row in rows])

        with self.holding():
            try:
                self._write(save)
            except KeyboardInterrupt:  # It may have come just after the commit.
                with self.reading() as reader:
                    self.revision = min(reader.header().revision, self.revision + 1)
                raise
        self.revision += 1

    def confirm(self) -> None:
        """Raise if the lease, or the file, is no longer this process's."""
        assert self._held is not None
        try:
            self._held[0].confirm()
            if self._file.stat().st_ino == self._inode:
                return
        except FileNotFoundError:
            raise VanishedError.of(self.path) from None
        except OSError as error:
            raise explain(self.path, error) from None
        later = False
        with suppress(MrmError), read(self.path) as reader:
            ours = self.run is None or self.run.started in [run.started for run in reader.runs()]
            later = ours and reader.header().revision > self.revision
        raise self._overtaken() if later else VanishedError.of(self.path)

    def add_runs(self, runs: Sequence[Run]) -> None:
        """For a copy of a study, the runs of the original."""
        rows = [vars(run) for run in runs]
        with self.holding():
            self._write(lambda connection: connection.execute(insert(schema.runs), rows))

    def begin_run(self, simulator: str, fingerprint: str, rules: Mapping[str, float]) -> Header:
        """Take the lease until `end_run`, and return the header as it was just before."""

        def begin(connection: Connection) -> tuple[Header, Run]:
            header, last = Reader(connection).header(), Reader(connection).last_run()
            now, pid = time.time(), os.getpid()
            run = Run(
                id=last.id + 1 if last else 1,
                host=socket.gethostname(),
                pid=pid,
                process_start=process_start(pid) or 0.0,
                started=now,
                heartbeat=now,
                lease_seconds=lease_seconds(),
                version=__version__,
                simulator=simulator,
                fingerprint=fingerprint,
                rules=dict(rules),
                first_call=header.summary.calls,
            )
            connection.execute(insert(schema.runs), vars(run))
            connection.execute(update(schema.study).values(revision=header.revision + 1))
            return header, run

        with ExitStack() as stack:
            stack.enter_context(self.holding(to_run=True))
            header, self.run = self._write(begin)
            self._running = stack.pop_all()
        self.revision = header.revision + 1
        return header

    def beat(self, activity: Mapping[str, Any]) -> None:
        """Tell readers that the run goes on, and what its workers are doing."""
        self._update_run(heartbeat=time.time(), activity=dict(activity))

    def end_run(self, ending: Ending, reason: str, activity: Mapping[str, Any]) -> None:
        with self._running:
            try:
                self._update_run(
                    ended=time.time(), ending=ending, reason=reason, activity=dict(activity)
                )
            finally:
                self.run = None

    def _take_file(self, lease: Lease, *, create: bool) -> None:
        may_wake = lease.usurped
        if not self._current:
            may_wake |= outwait_first_format(self.path, self._first_format_run)
        if may_wake and (image := image_of(self.path)):
            replace_file(self._file, image)
        if create:
            self._file.touch()
        elif not self._file.exists():
            raise VanishedError.of(self.path)
        discard_foreign_journal(self._file)
        self._inode, self._locks = self._file.stat().st_ino, self._locks and lease.locks_work()

    def _first_format_run(self) -> Run | None:
        with suppress(NotBegunError), read(self.path) as reader:
            return reader.last_run() if reader.stored_format == "0001" else None
        return None

    def _let_go(self) -> None:
        with self._lock:
            held, self._held = self._held, None
            self._database.close()  # Another host may write next, unseen by an open file.
        if held:
            held[1].close()

    def _connect(self) -> sqlite3.Connection:
        """WAL does not work on network file systems. Locks only serve to warn other programs."""
        connection = sqlite3.connect(
            f"{self._file.as_uri()}?mode=rw&nolock={int(not self._locks)}",
            uri=True,
            timeout=2,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA journal_mode=DELETE")
        return connection

    def _prepare(self, connection: Connection, new: Header | None) -> None:
        if new and not self._file.stat().st_size:
            migrate(connection)
            connection.exec_driver_sql(f"PRAGMA user_version={secrets.randbits(31)}")
            connection.execute(insert(schema.study), _as_row(new))
        elif format_of(self.path, connection) != schema.FORMAT:
            migrate(connection)

    def _update_run(self, **values: Any) -> None:
        if (run := self.run) is not None:
            change = update(schema.runs).where(schema.runs.c.id == run.id).values(values)
            self._write(lambda connection: connection.execute(change), patience=10)
            self.run = self.run and replace(run, **values)

    def _advance(self, connection: Connection, values: Mapping[str, Any]) -> None:
        given = {**values, "seen": self.revision, "revision": self.revision + 1}
        if not connection.execute(_ADVANCE, given).rowcount:
            raise self._overtaken()

    def _overtaken(self) -> SupersededError:
        return SupersededError(f"another process has written to {self.path} in the meantime")

    def _write(self, work: Callable[[Connection], _T], patience: float | None = None) -> _T:
        """Do the work in a transaction, again and again while another program holds the lock."""
        # A coordinator has paid-for results in hand, and nothing better to do than wait.
        deadline = time.monotonic() + (patience or (3600 if self.run else 30))
        warned = False
        while True:
            try:
                return self._transact(work)
            except LockedError as error:
                if time.monotonic() > deadline:
                    raise
                if isinstance(error, RefusedLockError):
                    self._locks = False
                elif not warned and patience is None:
                    log.warning("%s. Waiting; nothing is lost.", error)
                    warned = True
                time.sleep(0.2)

    def _transact(self, work: Callable[[Connection], _T]) -> _T:
        with self._lock:
            self.confirm()
            try:
                with self._database.transaction(write=True) as connection:
                    result = work(connection)
            except StoreError:
                self.confirm()  # That is the cause, if it has happened just now.
                raise
            # Frozen inside the transaction, this process may have written to a discarded file.
            self.confirm()
            assert self._held is not None
            self._held[1].note_commit()
        return result


def _as_row(header: Header) -> dict[str, Any]:
    return vars(header) | {"settings": vars(header.settings), "summary": vars(header.summary)}
