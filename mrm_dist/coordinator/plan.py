"""Everything about a run that may change from one run of a study to the next."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mrm_dist.simulator import Simulator
from mrm_dist.study.rules import OnError, StopRules

if TYPE_CHECKING:
    from distributed import Client

_USUAL_WORKERS = 4  # of a batch system


@dataclass(frozen=True)
class Cluster:
    """The study file's `[cluster]` table. Durations are in seconds."""

    kind: str = "local"
    workers: int | None = None  # simulator runs at once
    workers_per_job: int = 1
    walltime: float = 3600.0
    memory: int | Literal["none"] | None = None  # bytes a worker; "none" asks for no amount
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    ports: tuple[int, int] | None = None  # the first and the last that may be listened on
    prologue: Sequence[str] = ()
    directives: Sequence[str] = ()
    coordinator_walltime: float | None = None
    coordinator_directives: Sequence[str] | None = None

    @property
    def batch_workers(self) -> int:
        return self.workers or max(_USUAL_WORKERS, self.workers_per_job)

    @property
    def job_size(self) -> int:
        """The workers of each job."""
        return min(self.workers_per_job, self.batch_workers)

    def jobs_for(self, calls: float) -> int:
        """How many it takes to run so many calls at once, as far as `workers` allows."""
        return math.ceil(min(calls, self.batch_workers) / self.job_size)


@dataclass(frozen=True)
class Remote:
    """A Dask scheduler that someone else has started, and the TLS files that it asks for."""

    address: str
    ca_file: str | None = None
    cert: str | None = None
    key: str | None = None


@dataclass(frozen=True)
class Plan:
    simulator: Simulator | Callable[..., Any]  # A bare function is called in this process.
    rules: StopRules
    retries: int = 0
    retry_delay: float = 0.0  # seconds before the first; it doubles with each
    on_error: OnError = "unknown"
    cluster: Cluster = field(default_factory=Cluster)
    client: Client | Remote | None = None  # in place of the cluster
    in_allocation: bool = False  # The workers are the tasks of the Slurm job that this runs in.
    jobs: Path | None = None  # the folder for job scripts, logs and keys

    @property
    def submits_jobs(self) -> bool:
        elsewhere = self.client or self.in_allocation or not isinstance(self.simulator, Simulator)
        return self.cluster.kind != "local" and not elsewhere

    @property
    def timeout(self) -> float | None:
        return self.simulator.timeout if isinstance(self.simulator, Simulator) else None
