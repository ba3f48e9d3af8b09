"""Who is connected to a Dask cluster, and who is free."""

from __future__ import annotations

import pkgutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Future

from mrm_dist._version import __version__
from mrm_dist.coordinator import task
from mrm_dist.errors import MrmError


@dataclass
class Member:
    slots: int
    host: str
    job: str | None  # of a batch system
    joined: float  # on the monotonic clock, as is the next
    expires: float
    equipped: bool = False  # It has the simulator.


class Roster:
    """A worker gets no call until it has shown the right version and introduced itself."""

    def __init__(self, submit: Callable[..., Future[Any]]) -> None:
        self.members: dict[str, Member] = {}  # by address
        self.free: list[str] = []  # an address for each free slot
        self.newcomers: dict[str, tuple[int, Future[Any]]] = {}  # slots, and the awaited answer
        self._submit = submit

    def update(self, slots: dict[str, int]) -> None:
        """Take in who is connected now."""
        if gone := (self.members.keys() | self.newcomers.keys()) - slots.keys():
            self.free = [address for address in self.free if address not in gone]
        for address in gone:
            self.members.pop(address, None)
            self.newcomers.pop(address, None)
        for address in slots.keys() - self.members.keys() - self.newcomers.keys():
            # A function of the standard library runs even where mrm-dist is missing.
            version = self._submit(address, pkgutil.resolve_name, "mrm_dist._version:__version__")
            self.newcomers[address] = slots[address], version

    def admit(self) -> None:
        for address, (slots, future) in list(self.newcomers.items()):
            if not future.done():
                continue
            try:
                answer = future.result(timeout=5)
            except ImportError:
                answer = None
            except Exception:  # It has left; the next update will show that.
                continue
            if isinstance(answer, task.Introduction):
                del self.newcomers[address]
                now = time.monotonic()
                self.members[address] = Member(
                    slots, answer.host, answer.job, now, now + answer.seconds_left
                )
                self.free += [address] * slots
            elif answer == __version__:
                self.newcomers[address] = slots, self._submit(address, task.introduce)
            else:
                found = f"mrm-dist {answer}" if answer else "no mrm-dist"
                raise MrmError(
                    f"the worker at {address} has {found}; install mrm-dist {__version__} there"
                )
