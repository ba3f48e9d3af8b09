"""Workers that are jobs of a batch system: replaced when they go, released when not needed."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from mrm_dist.batch_systems.job_queue import Queue, new_tag
from mrm_dist.batch_systems.systems import number_of
from mrm_dist.coordinator.batch import scripts
from mrm_dist.coordinator.batch.fleet import Fleet, Orders
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import listening
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.dask_pool import DaskPool
from mrm_dist.coordinator.pool.roster import KnownWorker
from mrm_dist.coordinator.pool.workers import Report
from mrm_dist.coordinator.worker.walltime import last_start
from mrm_dist.simulator import Simulator

DEFAULT_WORKERS = 4


@contextlib.contextmanager
def batch_pool(
    cluster: Cluster, simulator: Simulator, calls: CallTracker, jobs: Path
) -> Iterator[DaskPool]:
    """At the end no job is left, but those whose calls are to outlive this run."""
    folder = RunFolder(jobs / new_tag())
    files = scripts.worker_files(cluster, simulator, folder.path)
    with listening(cluster, folder) as client:
        queue = Queue(cluster.kind, folder.path.name, folder.path)
        fleet = Fleet(queue, scripts.write(files, folder.path), folder)
        pool = BatchPool(client, simulator, calls, cluster.workers or DEFAULT_WORKERS, fleet)
        try:
            yield pool
        finally:
            fleet.close()
            pool.close()
            spared = pool.jobs_with_calls() if calls.outlive else set()
            queue.cancel([job for job in fleet.ids() if number_of(job) not in spared])
            folder.cancel_jobs(spared)  # any whose id was never learnt


class BatchPool(DaskPool):
    def __init__(
        self, client: Client, simulator: Simulator, calls: CallTracker, size: int, fleet: Fleet
    ) -> None:
        super().__init__(client, simulator, calls, size)
        self._size = self._wanted = size
        self._fleet = fleet
        self._call_seconds = simulator.timeout or 0.0

    def expect(self, calls: float, seconds: float) -> None:
        self._wanted, self._call_seconds = math.ceil(min(calls, self._size)), seconds

    def collect(self, timeout: float) -> list[Report]:
        if self._fleet.error:
            raise self._fleet.error
        self._steer()
        return super().collect(timeout)

    def activity(self) -> dict[str, Any]:
        queue = {"queued_workers": self._fleet.queued, "queue_reason": self._fleet.reason}
        return super().activity() | queue

    def jobs_with_calls(self) -> set[str]:
        attached = {running.member.job or "" for running in self._tasks.values()}
        return attached.union(self._calls.stray_details("job"))

    def _suits(self, member: KnownWorker) -> bool:
        last = last_start(member.joined, member.expires, self._call_seconds)
        return super()._suits(member) and time.monotonic() <= last

    def _steer(self) -> None:
        members, straying = self._roster.members.values(), set(self._calls.stray_details("job"))
        active = sum(not member.retired for member in members)
        for member in members:
            idle = not (member.taken or member.retired or member.job in straying)
            if idle and (active > self._wanted or not self._suits(member)):
                member.retired, active = True, active - 1
        serving = {member.job for member in members if member.job and not member.retired}
        retired = {member.job for member in members if member.job and member.retired}
        self._fleet.orders = Orders(self._wanted, serving, retired, straying)
        self._calls.vouched = self._fleet.alive
