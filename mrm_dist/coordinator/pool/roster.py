"""Who is connected to a Dask cluster."""

import pkgutil
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import Any

from mrm_dist._version import __version__
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.link import SchedulerLink
from mrm_dist.coordinator.worker import task
from mrm_dist.errors import MrmError
from mrm_dist.store.spool import Survey

_ROLL_CALL = 0.5  # seconds between looks at who is connected
_LONGEST_MUSTER = 30.0  # seconds
UNREACHABLE = (OSError, CancelledError, KeyError)


@dataclass
class KnownWorker:
    slots: int
    host: str
    job: str | None  # of a batch system
    sees_spool: bool
    joined: float  # on the monotonic clock, as is the next
    expires: float
    taken: int = 0  # slots
    equipped: bool = False  # It has the simulator.
    retired: bool = False  # It gets no more calls.


class Roster:
    """A worker gets no call until it has shown the right version and introduced itself."""

    def __init__(self, link: SchedulerLink, calls: CallTracker, threads: int) -> None:
        self.members: dict[str, KnownWorker] = {}  # by address
        self._link = link
        self._calls = calls
        self._threads = threads
        self.clear()

    def clear(self) -> None:
        self.members.clear()
        self._newcomers: dict[str, tuple[int, Future[Any]]] = {}  # slots, and the awaited answer
        self._roll_call: Future[Any] | None = None
        self._next_roll_call = 0.0
        self._first_answer: float | None = None
        self._mustered = False

    @property
    def is_asking(self) -> bool:
        return bool(self._newcomers) or self._first_answer is None

    @property
    def is_mustered(self) -> bool:
        """Whether the first workers have all answered. Any of them may hold an earlier result."""
        if not self._mustered and self._first_answer is not None:
            overdue = time.monotonic() - self._first_answer > _LONGEST_MUSTER
            self._mustered = overdue or not self._newcomers
        return self._mustered

    def update(self) -> Iterator[tuple[str, Survey]]:
        """Take in the answers that have come; yield each new member, and what it holds."""
        if self._roll_call is None:
            if time.monotonic() >= self._next_roll_call:
                self._roll_call = self._link.ask(lambda client: client.nthreads())
        elif self._roll_call.done():
            answer, self._roll_call = self._roll_call, None
            self._next_roll_call = time.monotonic() + _ROLL_CALL
            if not (answer.cancelled() or answer.exception()):
                self._note_present(answer.result())
        for address, (slots, answer) in list(self._newcomers.items()):
            if answer.done():
                del self._newcomers[address]
                if introduction := self._hear(address, slots, answer):
                    yield address, introduction.held

    def _note_present(self, threads: dict[str, int]) -> None:
        self._first_answer = self._first_answer or time.monotonic()
        for address in (self.members.keys() | self._newcomers.keys()) - threads.keys():
            self.members.pop(address, None)
            self._newcomers.pop(address, None)
        for address in threads.keys() - self.members.keys() - self._newcomers.keys():
            # A function of the standard library runs even where mrm-dist is missing.
            version = self._link.run(address, pkgutil.resolve_name, "mrm_dist._version:__version__")
            self._newcomers[address] = max(1, threads[address] // self._threads), version

    def _hear(self, address: str, slots: int, future: Future[Any]) -> task.Introduction | None:
        try:
            answer = future.result()
        except ImportError:
            answer = None
        except UNREACHABLE:
            return None  # If it has not left, the next roll call asks it again.
        except Exception as error:
            raise MrmError(f"the worker at {address} cannot take calls: {error!r}") from None
        if isinstance(answer, task.Introduction):
            now = time.monotonic()
            self.members[address] = KnownWorker(
                slots, answer.host, answer.job, answer.sees_spool, now, now + answer.seconds_left
            )
            return answer
        if answer != __version__:
            found = f"mrm-dist {answer}" if answer else "no mrm-dist"
            raise MrmError(
                f"the worker at {address} has {found}; install mrm-dist {__version__} there"
            )
        calls = self._calls
        about = calls.run, calls.spool, calls.study, calls.earlier
        self._newcomers[address] = slots, self._link.run(address, task.introduce, *about)
        return None
