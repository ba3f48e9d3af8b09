"""Workers that are jobs of a batch system: replaced when they go, released when not needed."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from mrm_dist.coordinator.batch import scripts
from mrm_dist.coordinator.batch.fleet import Fleet
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import listening
from mrm_dist.coordinator.batch.systems import SYSTEMS, new_tag
from mrm_dist.coordinator.dask_workers import DaskWorkers
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.walltime import last_start
from mrm_dist.coordinator.workers import Report
from mrm_dist.simulator import Simulator

DEFAULT_WORKERS = 4


@contextlib.contextmanager
def batch_workers(cluster: Cluster, simulator: Simulator, jobs: Path) -> Iterator[DaskWorkers]:
    folder = RunFolder(jobs / new_tag())
    files = scripts.worker_files(cluster, simulator.cores, folder.path)
    with listening(cluster, folder) as client:
        fleet = Fleet(SYSTEMS[cluster.kind], scripts.write(files, folder.path), folder)
        with contextlib.closing(fleet):
            size = cluster.workers or DEFAULT_WORKERS
            with contextlib.closing(BatchWorkers(client, simulator, size, fleet)) as workers:
                yield workers


class BatchWorkers(DaskWorkers):
    def __init__(self, client: Client, simulator: Simulator, size: int, fleet: Fleet) -> None:
        super().__init__(client, simulator, size)
        self._size = self._wanted = size
        self._fleet = fleet
        self._call_seconds = simulator.timeout or 0.0
        self._retired: set[str] = set()

    def expect(self, calls: float, seconds: float) -> None:
        self._wanted, self._call_seconds = math.ceil(min(calls, self._size)), seconds

    def reserve(self) -> str | None:
        free = self._roster.free
        while free and not self._has_time(free[-1]):
            self._retired.add(free.pop())
        return super().reserve()

    def collect(self, timeout: float) -> list[Report]:
        if self._fleet.error:
            raise self._fleet.error
        self._steer()
        return super().collect(timeout)

    def activity(self) -> dict[str, Any]:
        return super().activity() | {"queued_workers": self._fleet.queued}

    def _steer(self) -> None:
        members, free = self._roster.members, self._roster.free
        self._retired &= members.keys()
        for address in list(free):
            if len(members) - len(self._retired) > self._wanted or not self._has_time(address):
                free.remove(address)
                self._retired.add(address)
        jobs = {m.job for address, m in members.items() if m.job and address not in self._retired}
        self._fleet.steer(self._wanted, jobs)

    def _has_time(self, address: str) -> bool:
        member = self._roster.members[address]
        return time.monotonic() <= last_start(member.joined, member.expires, self._call_seconds)
