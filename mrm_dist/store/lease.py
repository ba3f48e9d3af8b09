"""Who may write. File locks may not reach other hosts, so the writer keeps a beacon instead."""

import errno
import fcntl
import logging
import math
import socket
import time
from collections.abc import Callable
from pathlib import Path

from mrm_dist.errors import StoreError
from mrm_dist.quantities import show_duration
from mrm_dist.store.beacon import (
    Beacon,
    Owner,
    Pulse,
    content_of,
    has_ended,
    is_copy,
    lease_seconds,
    refresh,
)
from mrm_dist.store.paths import lease_file_of
from mrm_dist.store.records import Run

log = logging.getLogger("mrm_dist")

HEARTBEAT = 5.0  # seconds between a run's notes in the database
QUIET = 4 * HEARTBEAT
_BEAT = 0.4  # seconds between the lease's changes
_LOOK = 0.02
_NAMELESS = 5.0  # seconds allowed between creating the lease and writing in it


class SupersededError(StoreError):
    """Another process has the study, so this one must not write."""


class Lease:
    """Waits for a holder that is only making one change, and refuses one that is running."""

    def __init__(self, database: Path, *, to_run: bool) -> None:
        self._database = database
        self._owner = Owner.this_process(
            lease_seconds(), **{"since": time.ctime()} if to_run else {}
        )
        self.usurped = False  # The last holder may only be frozen, with the database open.
        self._beacon = self._seize(lease_file_of(database))

    def close(self) -> None:
        self._beacon.close()

    def confirm(self) -> None:
        """Raise if another process has taken the lease. One that was deleted is made again."""
        content = content_of(self._beacon.path)
        try:
            if content is None:
                self._beacon.create()
            elif not self._beacon.owns(content):
                raise FileExistsError
        except FileExistsError:
            owner = Owner.of(content or b"")
            who = f" ({owner.pid} on {owner.host})" if owner else ""
            raise SupersededError(
                f"another process{who} has taken over {self._database}, as this one was silent"
            ) from None
        except FileNotFoundError:
            pass  # The whole folder has gone, which the database will find.

    def locks_work(self) -> bool:
        """Some file systems refuse every lock, which SQLite takes for a busy or a broken file."""
        try:
            with self._beacon.path.open("rb") as file:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EACCES, errno.EAGAIN)
        return True

    def _seize(self, path: Path) -> Beacon:
        while True:
            try:
                return Beacon(path, self._owner, min(_BEAT, self._owner.seconds / 8))
            except FileExistsError:
                last = self._outwait(path)
            if last is None:
                continue
            # Several may have found it abandoned. The right to replace it is a lease in turn.
            owner = Owner.of(last)
            claim = self._seize(path.with_name(f"{path.name}.{owner.token if owner else 0}"))
            if content_of(path) == last:
                claim.path = claim.path.replace(path)
                self.usurped |= not (owner and owner.is_dead)
                return claim
            claim.close()

    def _outwait(self, path: Path) -> bytes | None:
        """The lease's last content once it is abandoned, or None once it is given back."""
        refresh(path.parent)
        first, pulse, notice = content_of(path), Pulse(), time.monotonic() + 3
        owner = Owner.of(first or b"")
        # Nobody keeps a copied lease, so that needs only as long a watch as a nameless one.
        doubtful = owner is None or is_copy(path, first or b"")
        while (content := content_of(path)) is not None and Owner.of(content) == owner:
            pulse.see(content)
            lost = owner and (owner.is_dead or pulse.silence > owner.seconds)
            if lost or (doubtful and pulse.silence > _NAMELESS):
                return content
            if owner and "since" in owner.details and pulse.moved:
                raise _refusal(self._database, owner.pid, owner.host, owner.details["since"])
            if owner and not doubtful and time.monotonic() > notice:
                notice = math.inf
                _say_why(
                    self._database, owner.pid, owner.host, None if pulse.moved else owner.seconds
                )
            time.sleep(_LOOK)
        time.sleep(_LOOK)
        return None


def outwait_first_format(database: Path, last_run: Callable[[], Run | None]) -> bool:
    """The first format kept its lease in the database. Return whether its holder may yet wake."""
    run, pulse = last_run(), Pulse()
    if run is None or _is_over(run):
        return False
    # The clocks may only shorten the watch, and never to less than two heartbeats.
    expired = time.time() - run.heartbeat > run.lease_seconds
    seconds = min(run.lease_seconds, 2.5 * HEARTBEAT) if expired else run.lease_seconds
    while run is not None and not _is_over(run):
        watched = pulse.silence
        pulse.see(run.heartbeat)
        if pulse.moved:
            raise _refusal(database, run.pid, run.host, time.ctime(run.started))
        if pulse.silence > seconds:
            return True
        if watched <= HEARTBEAT + 1 < pulse.silence:
            _say_why(database, run.pid, run.host, seconds)
        time.sleep(0.25)
        run = last_run()
    return False


def silence_of(database: Path, run: Run, stored_format: str) -> float:
    """For readers, the seconds since a run's coordinator was heard; infinite if it has gone.

    A heartbeat that looks old may come from a host whose clock is wrong, so the lease is watched.
    So it is in what looks like a copy of a running study, whose heartbeat is another file's.
    """
    if _is_over(run):
        return math.inf
    age, lease = time.time() - run.heartbeat, lease_file_of(database)
    if stored_format != "0001" and _looks_copied(lease):
        return 0.0 if _is_beating(lease, run) else math.inf
    if abs(age) > min(QUIET, run.lease_seconds) and _is_beating(lease, run):
        return 0.0
    return abs(age)


def _looks_copied(lease: Path) -> bool:
    refresh(lease.parent)
    try:
        content = content_of(lease)
    except OSError:
        return False
    return content is None or is_copy(lease, content)


def _is_beating(path: Path, run: Run) -> bool:
    pulse = Pulse()
    while pulse.silence < 3 * _BEAT and not pulse.moved:
        try:
            content = content_of(path)
        except OSError:
            return False
        owner = Owner.of(content or b"")
        if owner is None or (owner.host, owner.pid) != (run.host, run.pid):
            return False
        pulse.see(content)
        time.sleep(_LOOK)
    return pulse.moved


def _is_over(run: Run) -> bool:
    here = run.host == socket.gethostname()
    return run.ended is not None or (here and has_ended(run.pid, run.process_start))


def _refusal(database: Path, pid: int, host: str, since: str) -> SupersededError:
    return SupersededError(
        f"{database} is being run by process {pid} on {host}, since {since}. "
        "Wait for it, or end it with `mrm stop`."
    )


def _say_why(database: Path, pid: int, host: str, patience: float | None) -> None:
    until = f"it has been silent for {show_duration(patience)}" if patience else "it has finished"
    log.warning("Process %d on %s has %s. Waiting until %s.", pid, host, database, until)
