"""Who is connected to a Dask cluster."""

import itertools
import logging
import pkgutil
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field, replace
from typing import Any

from mrm_dist._version import __version__
from mrm_dist.coordinator.limits import AT_ONCE
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.link import SchedulerLink
from mrm_dist.coordinator.pool.slots import KnownWorker, Slots
from mrm_dist.coordinator.worker import task
from mrm_dist.errors import MrmError
from mrm_dist.simulator import Simulator
from mrm_dist.store.spool import Survey

log = logging.getLogger("mrm_dist")

_ROLL_CALL = 0.5  # seconds between looks at who is connected
_LONGEST_MUSTER = 30.0  # seconds
_BLOCKED = 10.0  # seconds with no answer, after which a firewall is suspected
_UNREACHABLE = (OSError, CancelledError, KeyError)


@dataclass
class _Newcomer:
    threads: int
    answer: Future[Any] | None = None  # the awaited one
    asked: float = field(default_factory=time.monotonic)
    suspected: bool = False  # It may be behind a firewall, and its detour is being made.


class Roster:
    """A worker gets no call until it has shown the right version and introduced itself.

    A call takes `threads` of a worker's threads.
    """

    def __init__(
        self, link: SchedulerLink, calls: CallTracker, simulator: Simulator, threads: int
    ) -> None:
        self.workers: dict[str, KnownWorker] = {}  # by address
        self.slots = Slots(simulator.gpus)
        self._link = link
        self._calls = calls
        self._needs = replace(simulator, program=None)  # type: ignore[arg-type]  # It may be large.
        self._threads = threads
        self._said: set[str] = set()
        self.clear()

    def clear(self) -> None:
        for address in list(self.workers):
            self._drop(address)
        self._newcomers: dict[str, _Newcomer] = {}  # The first few are being asked.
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

    def trouble(self) -> str | None:
        """Why no call can run, if there are workers and none of them can take one."""
        if self.slots.count or self.is_asking:
            return None
        return next((worker.about.trouble for worker in self.workers.values()), None)

    def update(self) -> Iterator[tuple[str, Survey]]:
        """Take in the answers that have come; yield each new worker, and what it holds."""
        self._call_the_roll()
        for address, newcomer in list(itertools.islice(self._newcomers.items(), AT_ONCE)):
            if newcomer.answer is None:
                self._ask_version(address, newcomer)
            elif not newcomer.answer.done():
                if time.monotonic() - newcomer.asked > _BLOCKED:
                    self._suspect_firewall(address, newcomer)
            elif introduction := self._hear(address, newcomer, newcomer.answer):
                self._admit(address, introduction)
                yield address, introduction.held

    def _call_the_roll(self) -> None:
        for address in self._link.departures():  # Another may have taken its port already.
            self._drop(address)
        if self._roll_call is None:
            if time.monotonic() >= self._next_roll_call:
                self._roll_call = self._link.threads()
        elif self._roll_call.done():
            answer, self._roll_call = self._roll_call, None
            self._next_roll_call = time.monotonic() + _ROLL_CALL
            if not (answer.cancelled() or answer.exception()):
                self._note_present(answer.result())

    def _note_present(self, threads: dict[str, int]) -> None:
        self._first_answer = self._first_answer or time.monotonic()
        for address in (self.workers.keys() | self._newcomers.keys()) - threads.keys():
            self._drop(address)
        for address in threads.keys() - self.workers.keys() - self._newcomers.keys():
            self._newcomers[address] = _Newcomer(threads[address])

    def _drop(self, address: str) -> None:
        if worker := self.workers.pop(address, None):
            self.slots.dismiss(worker)
        else:
            self._newcomers.pop(address, None)

    def _ask_version(self, address: str, newcomer: _Newcomer) -> None:
        """A function of the standard library runs even where mrm-dist is missing."""
        name, newcomer.asked = "mrm_dist._version:__version__", time.monotonic()
        newcomer.answer = self._link.run(address, pkgutil.resolve_name, name)

    def _suspect_firewall(self, address: str, newcomer: _Newcomer) -> bool:
        if newcomer.suspected or not self._link.connects_to(address):
            return False
        self._say_once(
            "firewall",
            f"The scheduler at {self._link.address} gets no answer when it connects to its worker "
            f"at {address}, so a firewall may block that. Trying the worker's own connection.",
        )
        newcomer.suspected, newcomer.answer = True, self._link.make_detour(address)
        return True

    def _hear(
        self, address: str, newcomer: _Newcomer, future: Future[Any]
    ) -> task.Introduction | None:
        try:
            answer = future.result()
        except ImportError:
            answer = ""
        except _UNREACHABLE as error:
            # Of a broken connection, Dask raises a subclass. It has this for one that never opened.
            if not (type(error) is OSError and self._suspect_firewall(address, newcomer)):
                del self._newcomers[address]  # If it has not left, the next roll call finds it.
            return None
        except Exception as error:
            raise MrmError(f"the worker at {address} cannot take calls: {error!r}") from None
        if isinstance(answer, task.Introduction):
            return answer
        if answer is None:  # The detour is ready.
            self._ask_version(address, newcomer)
        elif answer == __version__:
            calls = self._calls
            about = calls.run, calls.spool, calls.study, calls.earlier, self._needs
            newcomer.asked = time.monotonic()
            newcomer.answer = self._link.run(address, task.introduce, *about)
        else:
            found = f"mrm-dist {answer}" if answer else "no mrm-dist"
            raise MrmError(
                f"the worker at {address} has {found}; install mrm-dist {__version__} there"
            )
        return None

    def _admit(self, address: str, about: task.Introduction) -> None:
        room = max(1, self._newcomers.pop(address).threads // self._threads)
        worker = self.workers[address] = KnownWorker(address, about, room, time.monotonic())
        self.slots.admit(worker)
        if about.trouble:
            self._say_once(about.trouble, f"A worker gets no calls. {about.trouble}.")
        elif len(worker.slots) < room:
            self._say_once("gpus", f"{about.host} has too few GPUs, so some workers stay idle.")

    def _say_once(self, key: str, text: str) -> None:
        if key not in self._said:
            self._said.add(key)
            log.warning("%s", text)
