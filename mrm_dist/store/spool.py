"""A folder in which each call shows that it is alive, and then leaves its result.

    RUN.permit      the run whose calls may start
    CALL.running    a beacon, for as long as the call runs
    CALL.cancel     a request to end it
    CALL.part       its result while that is written, and then CALL.json

A worker lights its beacon and then looks for the permit. A new coordinator withdraws the permit
and then looks for beacons. So no call starts unseen.
"""

import contextlib
import hashlib
import json
import os
import re
import stat
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from mrm_dist.store.beacon import Beacon, Owner, content_of, is_copy, refresh

ASIDE = "set-aside"
_CALL = re.compile(r"([0-9a-f]{12})-(\d{1,12})-([0-9a-f]{12})-(\d{1,12})")
_ENDINGS = ("json", "part", "cancel", "running")
_LONGEST = 2**24  # bytes of a result


class CallName(NamedTuple):
    """One attempt at a point. Both `run` and `inputs` are digests."""

    run: str
    point: int
    inputs: str
    number: int

    def __str__(self) -> str:
        return "-".join(map(str, self))

    @classmethod
    def of(cls, text: str) -> Self | None:
        found = _CALL.fullmatch(text)
        name = found and cls(found[1], int(found[2]), found[3], int(found[4]))
        return name if name and str(name) == text else None


@dataclass(frozen=True)
class SpooledCall:
    """A call's result, or else its beacon."""

    result: dict[str, Any] | None = None
    beacon: bytes = b""
    dead: bool = False  # Only the machine that it runs on can tell this, or the next.
    suspended: bool = False

    @property
    def owner(self) -> Owner | None:
        return Owner.of(self.beacon)


@dataclass(frozen=True)
class Survey:
    calls: dict[CallName, SpooledCall] = field(default_factory=dict)
    flawed: dict[str, str] = field(default_factory=dict)  # what is wrong, by file name
    leftovers: list[CallName] = field(default_factory=list)  # cancelled, and gone


def digest(data: Any) -> str:
    text = json.dumps(data, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Spool:
    folder: Path

    @classmethod
    def on_this_host(cls, study: str) -> Self:
        """For a worker that cannot write in the study's folder."""
        return cls(Path(tempfile.gettempdir(), f"mrm-spool-{os.getuid()}-{study}"))

    def make_private(self) -> None:
        """In a folder open to all, another user could have made it first."""
        self.folder.mkdir(mode=0o700, exist_ok=True)
        if not self.is_private():
            raise PermissionError(f"{self.folder} is not this user's own")

    def is_private(self) -> bool:
        try:
            found = self.folder.lstat()
        except OSError:
            return False
        return found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode)

    def permit(self, run: str) -> None:
        """From now on, only this run's calls start."""
        self.folder.mkdir(exist_ok=True)
        (self.folder / f"{run}.permit").touch()
        self.withdraw_permits(but=run)

    def withdraw_permits(self, but: str = "") -> None:
        for file in self.folder.glob(f"{'[0-9a-f]' * 12}.permit"):
            if file.stem != but:
                file.unlink(missing_ok=True)

    def permits(self, run: str) -> bool:
        return self._has(f"{run}.permit")

    def close(self, run: str) -> None:
        with contextlib.suppress(OSError):
            (self.folder / f"{run}.permit").unlink(missing_ok=True)
            self.folder.rmdir()

    def light(self, name: CallName, owner: Owner) -> Beacon:
        return Beacon(self.folder / f"{name}.running", owner, owner.seconds / 4)

    def put(self, name: CallName, result: Mapping[str, Any], *, sync: bool) -> None:
        part = self.folder / f"{name}.part"
        try:
            with part.open("w") as file:
                file.write(json.dumps({**result, "check": digest([name, result])}, default=repr))
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            part.replace(self.folder / f"{name}.json")
        except OSError:
            self._remove(name, "part")
            raise

    def cancel(self, name: CallName) -> None:
        with contextlib.suppress(OSError):
            (self.folder / f"{name}.cancel").touch()

    def is_cancelled(self, name: CallName) -> bool:
        return self._has(f"{name}.cancel")

    def discard(self, name: CallName) -> None:
        """Remove a call's result, once that is stored."""
        self._remove(name, "json")

    def drop_beacon(self, name: CallName) -> None:
        """For a stray that is over. If it gives a result after all, that stays to be found."""
        self._remove(name, "running", "cancel")

    def set_aside(self, file: str) -> None:
        with contextlib.suppress(OSError):
            (self.folder / ASIDE).mkdir(exist_ok=True)
            (self.folder / file).replace(self.folder / ASIDE / file)

    def survey(self, but: Collection[CallName] = ()) -> Survey:
        found, names = Survey(), set()
        # Twice, since one listing may miss both a beacon that goes and the result that comes.
        for file in self._files() | self._files():
            stem, _, ending = file.rpartition(".")
            if ending in _ENDINGS and (name := CallName.of(stem)):
                names.add(name)
            elif not (re.fullmatch(r"[0-9a-f]{12}\.permit|\.nfs\w+", file) or file == ASIDE):
                found.flawed[file] = "is no result of a call"
        for name in sorted(names.difference(but)):
            self._look_at(name, found)
        return found

    def running(self) -> dict[CallName, Owner]:
        """The calls that are not known to be over."""
        calls = self.survey().calls.items()
        return {name: owner for name, seen in calls if not seen.dead and (owner := seen.owner)}

    def _look_at(self, name: CallName, found: Survey) -> None:
        """In this order, because a worker removes its beacon only after leaving the result."""
        try:
            beacon = content_of(file := self.folder / f"{name}.running")
            owner = Owner.of(beacon or b"")
            # In a copy of the study's folder, no result will ever come.
            copied = bool(beacon and owner and owner.is_here and is_copy(file, beacon))
            fate = (owner.is_dead or copied, owner.is_suspended) if owner else ()
            content = content_of(self.folder / f"{name}.json", _LONGEST)
        except OSError as error:
            found.flawed[Path(error.filename or "").name] = f"cannot be read: {error.strerror}"
            return
        if content is not None:
            if (result := _checked(name, content)) is not None:
                found.calls[name] = SpooledCall(result)
            else:
                found.flawed[f"{name}.json"] = "is damaged or half written"
        elif beacon is not None:
            found.calls[name] = SpooledCall(None, beacon, *fate)
        elif self._has(f"{name}.part"):
            found.flawed[f"{name}.part"] = "is half written"
        elif self._has(f"{name}.cancel"):
            found.leftovers.append(name)

    def _files(self) -> set[str]:
        try:
            return {file.name for file in self.folder.iterdir()}
        except OSError:
            return set()

    def _has(self, file: str) -> bool:
        refresh(self.folder)
        return os.access(self.folder / file, os.F_OK)

    def _remove(self, name: CallName, *endings: str) -> None:
        for ending in endings:
            with contextlib.suppress(OSError):
                (self.folder / f"{name}.{ending}").unlink()


def _checked(name: CallName, content: bytes) -> dict[str, Any] | None:
    try:
        result = json.loads(content)
        return dict(result) if result.pop("check") == digest([name, result]) else None
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError):
        return None
