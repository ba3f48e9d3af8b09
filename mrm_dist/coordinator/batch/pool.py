"""Workers in jobs of a batch system: replaced when they go, released when not needed."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from mrm_dist.batch_systems.job_queue import Queue, new_tag
from mrm_dist.batch_systems.systems import number_of
from mrm_dist.coordinator.batch import scripts
from mrm_dist.coordinator.batch.fleet import MOST_FAILURES, Demand, Fleet
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import listening
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.dask_pool import DaskPool
from mrm_dist.coordinator.pool.slots import KnownWorker
from mrm_dist.coordinator.pool.workers import Report
from mrm_dist.coordinator.worker.walltime import last_start
from mrm_dist.simulator import Simulator

_STEERING = 0.2  # seconds between one word to the fleet and the next


class BatchPool(DaskPool):
    def __init__(
        self,
        client: Client,
        simulator: Simulator,
        calls: CallTracker,
        cluster: Cluster,
        fleet: Fleet,
    ) -> None:
        super().__init__(client, simulator, calls, cluster.batch_workers)
        self.fleet = fleet
        self._cluster = cluster
        self._wanted = cluster.jobs_for(math.inf)
        self._call_seconds = simulator.timeout or 0.0
        self._began: dict[str, float] = {}  # when each job's first worker joined
        self._retired: set[str] = set()  # jobs that get no more calls
        self._next_steering = 0.0

    def expect(self, calls: float, seconds: float) -> None:
        self._wanted, self._call_seconds = self._cluster.jobs_for(calls), seconds

    def collect(self, timeout: float) -> list[Report]:
        if self.fleet.error:
            raise self.fleet.error
        if time.monotonic() >= self._next_steering:
            self._next_steering = time.monotonic() + _STEERING
            self._steer()
        return super().collect(timeout)

    def activity(self) -> dict[str, Any]:
        activity, cluster = super().activity(), self._cluster
        absent = cluster.batch_workers - activity["workers"]
        queued = min(self.fleet.queued * cluster.job_size, absent)
        return activity | {"queued_workers": queued, "queue_reason": self.fleet.reason}

    def jobs_with_calls(self) -> set[str]:
        attached = {running.slot.worker.job for running in self._tasks.values()}
        return attached.union(self._calls.stray_details("job"))

    def _suits(self, worker: KnownWorker) -> bool:
        began = self._began.setdefault(worker.job, worker.joined)
        in_time = time.monotonic() <= last_start(began, worker.expires, self._call_seconds)
        return in_time and worker.job not in self._retired

    def _may_yet_work(self) -> bool:
        """The next job may get a better node. The fleet knows when to give up."""
        return True

    def _steer(self) -> None:
        crews: dict[str, list[KnownWorker]] = defaultdict(list)
        for worker in self.workers:
            crews[worker.job].append(worker)
        unfit = {job: why for job, crew in crews.items() if (why := crew[0].about.trouble)}
        serving = crews.keys() - self._retired - unfit.keys()
        straying = set(self._calls.stray_details("job"))
        for job in sorted(serving - straying):
            unneeded = len(serving) > self._wanted or not self._suits(crews[job][0])
            if unneeded and not any(worker.taken for worker in crews[job]):
                self._retired.add(job)
                serving.remove(job)
        self._retired.update(unfit)
        retired = self._retired & crews.keys()
        self.fleet.demand = Demand(self._wanted, serving, retired, straying, unfit)
        # A job that lives on says nothing of one worker that it has lost, unless it is cut off.
        self._calls.vouched = set(self.fleet.alive) - crews.keys()


@contextlib.contextmanager
def batch_pool(
    cluster: Cluster,
    simulator: Simulator,
    calls: CallTracker,
    jobs: Path,
    most_failures: int = MOST_FAILURES,
) -> Iterator[BatchPool]:
    """At the end no job is left, but those whose calls are to outlive this run."""
    folder = RunFolder(jobs / new_tag())

    def script_for(count: int) -> Path:
        files = scripts.worker_files(cluster, simulator, folder.path, count)
        return scripts.write(files, folder.path)

    with listening(cluster, folder, cluster.job_size, simulator) as client:
        queue = Queue(cluster.kind, folder.path.name, folder.path)
        fleet = Fleet(queue, script_for, folder, most_failures)
        pool = BatchPool(client, simulator, calls, cluster, fleet)
        fleet.start()
        try:
            yield pool
        finally:
            fleet.close()
            pool.close()
            spared = pool.jobs_with_calls() if calls.outlive else set()
            queue.cancel([job for job in fleet.ids() if number_of(job) not in spared])
            folder.cancel_jobs(spared)  # any whose id was never learnt
