"""Writing a study. Every write checks that nobody else has written since the last one."""

import logging
import os
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, bindparam, insert, update

from mrm_dist._version import __version__
from mrm_dist.errors import StoreError
from mrm_dist.store import schema
from mrm_dist.store.database import Database, LockedError, prepare
from mrm_dist.store.lease import is_alive, lease_seconds, process_start
from mrm_dist.store.reader import Reader
from mrm_dist.store.records import Ending, Header, Record, Run, Step, Summary

log = logging.getLogger("mrm_dist")
_T = TypeVar("_T")

_PUT_POINTS = insert(schema.points).prefix_with("OR REPLACE")
_PUT_STEPS = insert(schema.history).prefix_with("OR REPLACE")
_ADVANCE = update(schema.study).where(schema.study.c.revision == bindparam("seen"))


class SupersededError(StoreError):
    """Another process has the study, so this one must not write."""


class Writer:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.run: Run | None = None  # while this process holds the lease
        self.revision = 0  # the last one seen here; the caller sets it after reading
        self._database = Database(path, writable=True)

    def close(self) -> None:
        self._database.close()

    def create(self, header: Header) -> None:
        """Start the study unless it exists, and bring it to the current format."""

        def create(connection: Connection) -> None:
            if not prepare(self._database, connection):
                connection.execute(insert(schema.study), _as_row(header))

        self._write(create)

    def save(
        self,
        summary: Summary,
        points: Sequence[Record],
        steps: Sequence[Step],
        header: Header | None = None,
    ) -> None:
        """Store points together with the bounds that follow from them, or else nothing."""

        def save(connection: Connection) -> None:
            if self.run is None:
                self._refuse_if_running(connection)
            self._advance(connection, _as_row(header) if header else {"summary": vars(summary)})
            for statement, rows in ((_PUT_POINTS, points), (_PUT_STEPS, steps)):
                if rows:
                    connection.execute(statement, [vars(row) for row in rows])

        self._write(save)
        self.revision += 1

    def refuse_if_running(self) -> None:
        if self.run is None:
            self._write(self._refuse_if_running)

    def begin_run(self, simulator: str, fingerprint: str, rules: Mapping[str, float]) -> Header:
        """Take the lease, and return the header as it was just before."""

        def begin(connection: Connection) -> tuple[Header, Run]:
            last = self._refuse_if_running(connection)
            header = Reader(connection).header()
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
            # This fails the next write of a coordinator that was only frozen.
            connection.execute(update(schema.study).values(revision=header.revision + 1))
            return header, run

        header, self.run = self._write(begin)
        self.revision = header.revision + 1
        return header

    def beat(self, activity: Mapping[str, Any]) -> None:
        """Renew the lease, and tell readers what the workers are doing."""
        self._update_run(heartbeat=time.time(), activity=dict(activity))

    def end_run(self, ending: Ending, reason: str, activity: Mapping[str, Any]) -> None:
        try:
            self._update_run(
                ended=time.time(), ending=ending, reason=reason, activity=dict(activity)
            )
        finally:
            self.run = None

    def _update_run(self, **values: Any) -> None:
        if (run := self.run) is not None:
            change = update(schema.runs).where(schema.runs.c.id == run.id).values(values)
            self._write(lambda connection: connection.execute(change), patience=10)
            self.run = self.run and replace(run, **values)

    def _advance(self, connection: Connection, values: Mapping[str, Any]) -> None:
        given = {**values, "seen": self.revision, "revision": self.revision + 1}
        if not connection.execute(_ADVANCE, given).rowcount:
            self._refuse_if_running(connection)
            raise SupersededError(f"another process has written to {self.path} in the meantime")

    def _refuse_if_running(self, connection: Connection) -> Run | None:
        last = Reader(connection).last_run()
        if last and is_alive(last) and not (self.run and self.run.id == last.id):
            raise SupersededError(
                f"{self.path} is being run by process {last.pid} on {last.host}, since "
                f"{time.ctime(last.started)}. Wait for it, or end it with `mrm stop`."
            )
        return last

    def _write(self, work: Callable[[Connection], _T], patience: float | None = None) -> _T:
        """Do the work in a transaction, again and again while some reader holds the lock."""
        # A coordinator has paid-for results in hand, and nothing better to do than wait.
        deadline = time.monotonic() + (patience or (3600 if self.run else 30))
        warned = False
        while True:
            try:
                with self._database.transaction(write=True) as connection:
                    return work(connection)
            except LockedError as error:
                if time.monotonic() > deadline:
                    raise
                if not warned and patience is None:
                    log.warning("%s. Waiting; nothing is lost.", error)
                warned = True
                time.sleep(0.2)


def _as_row(header: Header) -> dict[str, Any]:
    return vars(header) | {"settings": vars(header.settings), "summary": vars(header.summary)}
