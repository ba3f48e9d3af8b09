"""A file whose changing shows other hosts that a process is alive, with no lock and no clock."""

import contextlib
import errno
import functools
import json
import os
import secrets
import socket
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import psutil

from mrm_dist.errors import InputError

LEASES_OF_PATIENCE = 15  # for a network that is cut, or a scheduler that is down
_LONGEST_LOOK = 2.0  # seconds; a watcher that was away for longer may have been suspended itself


def lease_seconds() -> float:
    """How long a silent process is taken to be alive."""
    text = os.environ.get("MRM_LEASE_SECONDS", "60")
    try:
        seconds = float(text)
    except ValueError:
        seconds = 0.0
    if not 0 < seconds < 1e6:
        raise InputError(f"MRM_LEASE_SECONDS must be a positive number, got {text!r}")
    return seconds


def process_start(pid: int) -> float | None:
    """When a live process began, in seconds after boot, which no clock adjustment changes."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def has_ended(pid: int, start: float) -> bool:
    """Of a process on this machine."""
    try:
        found = process_start(pid)
    except psutil.AccessDenied:
        return False
    return found is None or abs(found - start) >= 2


def refresh(folder: Path) -> None:
    """Opening a folder makes an NFS client forget which names it believes to be missing there."""
    with contextlib.suppress(OSError):
        os.close(os.open(folder, os.O_RDONLY))


@dataclass(frozen=True)
class Owner:
    """The process that keeps a beacon."""

    host: str
    machine: str  # Process ids mean the same wherever this is the same.
    pid: int
    process_start: float
    seconds: float  # of silence, after which it may be given up
    details: dict[str, str]
    token: str = field(default_factory=lambda: secrets.token_hex(6))

    @classmethod
    def this_process(cls, seconds: float, **details: str) -> Self:
        pid = os.getpid()
        return cls(socket.gethostname(), _machine(), pid, _own_start(pid), seconds, details)

    @classmethod
    def of(cls, content: bytes) -> Self | None:
        """None for a beacon that is half written, or is none."""
        try:
            owner = cls(**json.loads(content.partition(b"\n")[0]))
            sound = owner.seconds > 0 and owner.pid > 0 and owner.token.isalnum()
            sound &= isinstance(owner.details, dict) and owner.process_start >= 0
        except (ValueError, TypeError, AttributeError, RecursionError):
            return None
        return owner if sound else None

    @property
    def is_here(self) -> bool:
        return self.machine == _machine()

    @property
    def is_dead(self) -> bool:
        """Only its own machine can tell."""
        return self.is_here and has_ended(self.pid, self.process_start)

    @property
    def is_suspended(self) -> bool:
        with contextlib.suppress(psutil.Error):
            return self.is_here and psutil.Process(self.pid).status() == psutil.STATUS_STOPPED
        return False


class Beacon:
    """Creating it raises `FileExistsError` if there is one: `O_EXCL` is atomic on NFS too."""

    def __init__(self, path: Path, owner: Owner, interval: float) -> None:
        self.path = path
        self.owner = owner
        self._heading = json.dumps(vars(owner)).encode() + b"\n"
        self._out = threading.Event()
        self.create()
        threading.Thread(target=self._beat, args=(interval,), name="mrm-beat", daemon=True).start()

    def create(self) -> None:
        file = self.path.open("xb")
        try:
            with file:
                file.write(self._heading + _count(0) + b"%d\n" % os.fstat(file.fileno()).st_ino)
        except OSError:
            self.path.unlink(missing_ok=True)
            raise

    def owns(self, content: bytes | None) -> bool:
        return content is not None and content.startswith(self._heading)

    def close(self) -> None:
        self._out.set()
        with contextlib.suppress(OSError):
            if self.owns(content_of(self.path)):
                self.path.unlink()

    def _beat(self, interval: float) -> None:
        beats = 0
        while not self._out.wait(interval):
            beats += 1
            # Opened afresh, since it is the closing that sends a write to an NFS server.
            with contextlib.suppress(OSError), self.path.open("r+b", buffering=0) as file:
                if self.owns(file.read(len(self._heading))):
                    file.write(_count(beats))


class Pulse:
    """What one watcher has seen of something that should keep changing."""

    def __init__(self) -> None:
        self.moved = False
        self.silence = 0.0  # seconds
        self._last: tuple[object, float] | None = None

    def see(self, content: object) -> None:
        now = time.monotonic()
        if self._last is not None:
            before, then = self._last
            self.moved |= content != before
            self.silence = self.silence + min(now - then, _LONGEST_LOOK) if content == before else 0
        self._last = content, now


def content_of(path: Path, size: int = 4096) -> bytes | None:
    """The start of a file that another host may be deleting; None if it is not there."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise


def is_copy(path: Path, content: bytes) -> bool:
    """Whether this beacon was made as another file, whose number its last line gives.

    Some network file systems number a file differently on each host, so this may be wrongly true.
    """
    *_, made_as, _ = (b"\n" + content).split(b"\n")
    try:
        return content.count(b"\n") == 3 and int(made_as) != path.stat().st_ino
    except (OSError, ValueError):
        return False


def _count(beats: int) -> bytes:
    return b"%12d\n" % beats


@functools.cache
def _own_start(pid: int) -> float:
    return process_start(pid) or 0.0


def _machine() -> str:
    return f"{socket.gethostname()} {_kernel()}"


@functools.cache
def _kernel() -> str:
    """Two hosts, or two containers, may well have one name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""
