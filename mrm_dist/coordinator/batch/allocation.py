"""Coordinator and workers inside one Slurm job, for sites where jobs may not submit jobs."""

import contextlib
import os
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from distributed import Client

from mrm_dist.coordinator.batch import systems
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import listening
from mrm_dist.coordinator.batch.scripts import worker_command
from mrm_dist.coordinator.dask_workers import DaskWorkers
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.walltime import JOB_END
from mrm_dist.coordinator.workers import Report
from mrm_dist.errors import InputError
from mrm_dist.simulator import Simulator


def note_the_end() -> None:
    """Ask Slurm when this job ends, and leave the answer where a job's script would."""
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        raise InputError(
            "--in-allocation works inside a Slurm job; start one with sbatch or salloc"
        )
    left = systems.run(["squeue", "--noheader", f"--jobs={job}", "--format=%L"]).strip()
    if clock := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", left):  # or it is UNLIMITED
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        end = time.time() + ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        os.environ[JOB_END] = str(end)


@contextlib.contextmanager
def allocated_workers(cluster: Cluster, simulator: Simulator, jobs: Path) -> Iterator[DaskWorkers]:
    """A worker for each of the job's tasks."""
    folder = RunFolder(jobs / systems.new_tag())
    options = [
        "--overlap",
        "--kill-on-bad-exit=0",
        "--wait=0",
        f"--cpus-per-task={simulator.cores}",
    ]
    with (
        listening(cluster, folder) as client,
        (folder.path / "workers.log").open("w") as output,
        subprocess.Popen(
            ["srun", *options, *worker_command(folder.path)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as step,
    ):
        try:
            with contextlib.closing(
                _StepWorkers(client, simulator, cluster.workers, step, folder)
            ) as workers:
                yield workers
        finally:
            step.terminate()


class _StepWorkers(DaskWorkers):
    def __init__(
        self,
        client: Client,
        simulator: Simulator,
        limit: int | None,
        step: subprocess.Popen[bytes],
        folder: RunFolder,
    ) -> None:
        super().__init__(client, simulator, limit)
        self._step = step
        self._folder = folder

    def collect(self, timeout: float) -> list[Report]:
        reports = super().collect(timeout)
        if not reports and self._step.poll() is not None:
            output = (self._folder.path / "workers.log").read_text(errors="replace")
            message = "srun has ended, and all the workers with it"
            raise systems.BatchError.quoting(message, output, str(self._folder.path))
        return reports
