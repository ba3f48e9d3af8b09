"""Every call under way, and the following of strays: those that no connection leads to.

A stray is left by an earlier coordinator, or by a broken link. It is waited for while its beacon
changes, and its result is taken from a spool.
"""

import contextlib
import itertools
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mrm_dist.coordinator.pool.workers import Report, Values
from mrm_dist.errors import StoreError
from mrm_dist.simulator import Execution
from mrm_dist.store.beacon import Pulse, lease_seconds
from mrm_dist.store.records import Run
from mrm_dist.store.spool import ASIDE, CallName, Spool, SpooledCall, Survey, digest

log = logging.getLogger("mrm_dist")

GRACE = 2.0  # seconds that a call may be out of sight between its connection and its spool
_PAUSE = 0.25  # seconds between looks at the spool while there are strays


class AnySpool(Protocol):
    """A spool, which may be on another host."""

    def cancel(self, name: CallName) -> None: ...
    def discard(self, name: CallName) -> None: ...
    def drop_beacon(self, name: CallName) -> None: ...
    def set_aside(self, file: str) -> None: ...


@dataclass(frozen=True)
class Origin:
    """The stored study that calls belong to."""

    spool: Spool
    runs: Sequence[Run]  # The last is this one.
    arguments: Callable[[int], Values | None]  # of a point, if there is one with this id
    confirm: Callable[[], None]  # raises if this coordinator no longer has the study


@dataclass
class _Stray:
    patience: float  # seconds that it may stay out of sight
    spool: AnySpool | None = None
    seen: float = field(default_factory=time.monotonic)
    pulse: Pulse = field(default_factory=Pulse)
    details: dict[str, str] = field(default_factory=dict)  # its `job` and its `worker`


class CallTracker:
    """With no origin nobody could come for a result, so calls end with their coordinator."""

    def __init__(self, origin: Origin | None = None) -> None:
        runs = origin.runs if origin else []
        tokens = [digest([run.host, run.pid, run.started]) for run in runs]
        *self.earlier, self.run = tokens or [secrets.token_hex(6)]
        self.study = digest([tokens[0], origin.spool.folder]) if origin else None
        self.spool = origin.spool if origin else None
        self.patience = lease_seconds()
        self.outlive = origin is not None  # whether they are to go on when this run ends
        self.vouched: Collection[str] = ()  # jobs that a batch system says are alive
        self._origin = origin
        self._same_code = {self.run} | {
            token
            for token, run in zip(tokens, runs, strict=True)
            if run.fingerprint == runs[-1].fingerprint
        }
        self._numbers = itertools.count()
        self._attached: set[CallName] = set()
        self._strays: dict[CallName, _Stray] = {}
        self._settled: set[CallName] = set()
        self._strayed: set[CallName] = set()  # those of them whose files are not yet discarded
        self._given_up: dict[CallName, bytes] = {}  # Every worker of a host may show this beacon.
        self._count: Counter[int] = Counter()  # of the calls of each point
        self._found: list[int] = []
        self._reports: list[Report] = []
        self._unstored: list[tuple[CallName, AnySpool]] = []  # the files of those reports
        self._handed: list[tuple[CallName, AnySpool]] = []  # and of those that were collected
        self._reported_files: set[str] = set()
        self._next_look = -math.inf

    @property
    def strays(self) -> int:
        return len(self._strays)

    @property
    def under_way(self) -> int:
        return len(self._attached) + len(self._strays)

    def grant_permit(self) -> None:
        """Failing that, each worker keeps its results on its own host."""
        if self.spool:
            with contextlib.suppress(OSError):
                self.spool.permit(self.run)

    def withdraw_permit(self) -> None:
        if self.spool:
            self.spool.close(self.run)

    def points(self) -> set[int]:
        """Those with a call under way, or a report that is yet to be collected."""
        return {*self._count, *(report.point_id for report in self._reports)}

    def is_under_way(self, point_id: int) -> bool:
        return point_id in self._count

    def stray_details(self, key: str) -> list[str]:
        return [stray.details[key] for stray in self._strays.values() if stray.details.get(key)]

    def has_far_strays(self) -> bool:
        """Whether any is followed only through a worker, or has not been seen yet."""
        return any(stray.spool != self.spool for stray in self._strays.values())

    def begin(self, point_id: int, values: Values) -> CallName:
        name = CallName(self.run, point_id, digest(dict(values)), next(self._numbers))
        self._attached.add(name)
        self._count[point_id] += 1
        return name

    def arrive(self, name: CallName, execution: Execution, spool: AnySpool | None) -> None:
        """Take a call's own report."""
        if execution.cancelled and self.has_the_study():
            self.grant_permit()  # Its worker may have declined it because the spool was deleted.
        if name in self._attached or name in self._strays:
            self._end(name, None if execution.cancelled else execution, spool)

    def detach(self, name: CallName, patience: float, **details: str) -> None:
        self._attached.discard(name)
        self._strays[name] = _Stray(patience, details=details)
        self._next_look = -math.inf

    def hold(self) -> None:
        """While the cluster is out of reach, it means nothing that a call is out of sight."""
        for stray in self._strays.values():
            if stray.spool != self.spool:
                stray.seen = time.monotonic()

    def cancel(self, point_id: int) -> None:
        """Ask a point's strays to end."""
        for name, stray in self._strays.items():
            if name.point == point_id and (spool := stray.spool or self.spool):
                spool.cancel(name)

    def end_all(self) -> None:
        self.outlive = False
        for point_id in self._count:
            self.cancel(point_id)
        if self.spool:  # A worker may be cut off without anyone knowing yet.
            for name in self._attached:
                self.spool.cancel(name)

    def look(self) -> None:
        """Look at the study's spool, if that is due."""
        if (now := time.monotonic()) < self._next_look:
            return
        if self.spool:
            self.take_in(self.spool.survey(but=self._attached | self._handed_names()), self.spool)
        for name, stray in list(self._strays.items()):
            if now - stray.seen > stray.patience:
                self._end(name, None, None)
        took = time.monotonic() - now
        self._next_look = now + max(_PAUSE if self._strays else self.patience / 4, 10 * took)

    def take_in(self, survey: Survey, spool: AnySpool) -> None:
        if not ((survey.calls or survey.flawed or survey.leftovers) and self.has_the_study()):
            return
        for name in set(survey.leftovers) - self._strays.keys():
            spool.drop_beacon(name)
        for file, flaw in survey.flawed.items():
            self._set_aside(file, flaw, spool)
        for name, seen in survey.calls.items():
            if name in self._attached or (seen.beacon and seen.beacon == self._given_up.get(name)):
                continue
            if name in self._settled:
                if name not in self._handed_names():
                    spool.discard(name)
                    spool.drop_beacon(name)
            elif self._belongs(name):
                self._follow(name, seen, spool)
            elif seen.result is None:
                spool.drop_beacon(name)
            else:
                self._set_aside(f"{name}.json", "is not of this study", spool)

    def found(self) -> Iterator[int]:
        """The points whose strays have come to light."""
        while self._found:
            yield self._found.pop()

    def collect(self) -> list[Report]:
        self.look()
        reports, self._reports = self._reports, []
        self._handed += self._unstored
        self._unstored.clear()
        return reports

    def acknowledge(self) -> None:
        """All that was collected is in the database."""
        for name, spool in self._handed:
            spool.discard(name)
            if name in self._strayed or not self.outlive:  # Any other has tidied up itself.
                self._strayed.discard(name)
                spool.drop_beacon(name)
        self._handed.clear()

    def spooled(self) -> set[int]:
        """The points whose results are not acknowledged, and are safe in the study's spool."""
        on_disk = self.spool.survey().calls if self.spool else {}
        return {name.point for name, _ in self._handed if name in on_disk}

    def has_the_study(self) -> bool:
        """If not, the spool is a successor's or is gone, and the loop is about to find that too."""
        try:
            if self._origin:
                self._origin.confirm()
        except StoreError:
            return False
        return True

    def _handed_names(self) -> set[CallName]:
        return {name for name, _ in (*self._handed, *self._unstored)}

    def _belongs(self, name: CallName) -> bool:
        if name in self._strays:
            return True
        if self._origin is None or not (name.run == self.run or name.run in self.earlier):
            return False
        arguments = self._origin.arguments(name.point)
        return arguments is not None and digest(dict(arguments)) == name.inputs

    def _follow(self, name: CallName, seen: SpooledCall, spool: AnySpool) -> None:
        execution = _execution_of(seen.result) if seen.result else None
        if seen.result and execution is None:
            self._set_aside(f"{name}.json", "is not in the form that this version writes", spool)
            return
        if name not in self._strays:
            self._strays[name] = _Stray(GRACE)
            self._count[name.point] += 1
            self._found.append(name.point)
        stray = self._strays[name]
        if execution is not None:
            # An error says nothing of a simulator that has been changed since.
            stands = execution.error is None or name.run in self._same_code
            self._end(name, execution if stands else None, spool)
            return
        owner = seen.owner
        stray.spool, stray.seen = spool, time.monotonic()
        stray.patience = GRACE if spool == self.spool else self.patience
        stray.details = owner.details if owner else stray.details
        stray.pulse.see(seen.beacon)
        silent = stray.pulse.silence > (owner.seconds if owner else GRACE)
        known_alive = seen.suspended or stray.details.get("job") in self.vouched
        if seen.dead or (silent and not known_alive):
            spool.drop_beacon(name)
            self._given_up[name] = seen.beacon
            self._end(name, None, None)

    def _end(self, name: CallName, execution: Execution | None, spool: AnySpool | None) -> None:
        self._attached.discard(name)
        if self._strays.pop(name, None) and spool is not None:
            self._strayed.add(name)
        self._count[name.point] -= 1
        if spool is not None:
            self._settled.add(name)
            self._unstored.append((name, spool))
        if not self._count[name.point]:
            del self._count[name.point]
        # If the point has another call under way, only a result settles it.
        if name.point not in self._count or (execution and execution.error is None):
            self._reports.append(Report(name.point, execution))

    def _set_aside(self, file: str, flaw: str, spool: AnySpool) -> None:
        spool.set_aside(file)
        if file not in self._reported_files:
            self._reported_files.add(file)
            where = self.spool.folder if self.spool and spool == self.spool else "a worker's spool"
            log.warning("%r in %s %s. It is not counted; see %s there.", file, where, flaw, ASIDE)


def _execution_of(result: dict[str, Any]) -> Execution | None:
    try:
        return Execution(**result["execution"])
    except (TypeError, KeyError):
        return None
