"""The places in which calls run. No two on a node have the same number, or share a GPU."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

from mrm_dist.coordinator.worker.task import Introduction


@dataclass(eq=False)
class KnownWorker:
    """One of Dask's workers, which has introduced itself."""

    address: str
    about: Introduction
    room: int  # the calls that it has threads for
    joined: float  # on the monotonic clock
    slots: list[Slot] = field(default_factory=list)
    taken: int = 0  # of those
    equipped: bool = False  # It has the simulator.

    @property
    def job(self) -> str:
        """Its id, if mrm-dist submitted it."""
        return self.about.job

    @property
    def expires(self) -> float:
        return self.joined + self.about.seconds_left


@dataclass(frozen=True, eq=False)
class Slot:
    worker: KnownWorker
    number: int
    gpus: tuple[str, ...]

    @property
    def name(self) -> str:
        """The same in a later run, whose calls must keep clear of this run's strays."""
        return f"{self.worker.about.node}/{self.number}"

    @property
    def variables(self) -> dict[str, str]:
        return {"MRM_SLOT": str(self.number), **self.worker.about.gpus.variables_for(self.gpus)}


class Slots:
    """A slot keeps its number and GPUs while its worker stays, since a simulator may hold them."""

    def __init__(self, gpus: int) -> None:
        self.free: dict[Slot, None] = {}  # the one that was freed last comes last
        self.count = 0
        self._gpus = gpus
        self._nodes: dict[str, list[KnownWorker]] = defaultdict(list)

    def admit(self, worker: KnownWorker) -> None:
        self._nodes[worker.about.node].append(worker)
        self._furnish(worker)

    def dismiss(self, worker: KnownWorker) -> None:
        """What it had may be what another on its node lacks."""
        self._nodes[worker.about.node].remove(worker)
        self.count -= len(worker.slots)
        for slot in worker.slots:
            self.free.pop(slot, None)
        worker.slots = []
        for other in self._nodes[worker.about.node]:
            self._furnish(other)

    def take(self, slot: Slot) -> None:
        del self.free[slot]
        slot.worker.taken += 1

    def give_back(self, slot: Slot) -> None:
        slot.worker.taken -= 1
        if slot in slot.worker.slots:
            self.free[slot] = None

    def _furnish(self, worker: KnownWorker) -> None:
        if worker.about.trouble or len(worker.slots) == worker.room:
            return
        near = [slot for other in self._nodes[worker.about.node] for slot in other.slots]
        numbers = {slot.number for slot in near}
        grant = worker.about.grant
        held = {gpu for slot in near if slot.worker.about.grant == grant for gpu in slot.gpus}
        spare = (gpu for gpu in worker.about.gpus.devices if gpu not in held)
        unused = (number for number in itertools.count() if number not in numbers)
        for number in itertools.islice(unused, worker.room - len(worker.slots)):
            if len(share := tuple(itertools.islice(spare, self._gpus))) < self._gpus:
                return
            worker.slots.append(slot := Slot(worker, number, share))
            self.free[slot] = None
            self.count += 1
