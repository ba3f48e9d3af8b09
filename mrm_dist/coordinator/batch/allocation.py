"""Coordinator and workers inside one Slurm job, for sites where jobs may not submit jobs."""

import contextlib
import os
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from distributed import Client

from mrm_dist.batch_systems.commands import BatchError, persistently, run
from mrm_dist.batch_systems.environment import environment_for
from mrm_dist.batch_systems.job_queue import new_tag
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import listening
from mrm_dist.coordinator.batch.scripts import worker_command
from mrm_dist.coordinator.limits import allow_workers, require_range
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.dask_pool import DaskPool
from mrm_dist.coordinator.pool.workers import Report
from mrm_dist.coordinator.worker.walltime import JOB_END
from mrm_dist.errors import InputError
from mrm_dist.simulator import Simulator

# The other workers go on when a node fails, or when one of them is killed or leaves.
_OUTLIVE_LOSSES = ("--no-kill", "--kill-on-bad-exit=0", "--wait=0")


def note_the_end() -> None:
    """Ask Slurm when this job ends, and leave the answer where a job's script would."""
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        raise InputError(
            "--in-allocation works inside a Slurm job; start one with sbatch or salloc"
        )
    # One task of an array has the id of the whole, and so gets a line for each.
    command = ["squeue", "--all", "--noheader", f"--jobs={job}", "--states=R", "--format=%A %L"]
    listing = persistently(lambda: run(command, environment_for()), tries=7)
    # Otherwise it is UNLIMITED.
    if clock := re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", listing, re.MULTILINE):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        end = time.time() + ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        os.environ[JOB_END] = str(end)


@contextlib.contextmanager
def allocated_pool(
    cluster: Cluster, simulator: Simulator, calls: CallTracker, jobs: Path
) -> Iterator[DaskPool]:
    """A worker for each of the job's tasks, or for each so many as a call takes."""
    folder = RunFolder(jobs / new_tag())
    crews = _workers_by_node(simulator.tasks)
    require_range(cluster.ports, max(crews))
    allow_workers(sum(crews))
    options = [*_OUTLIVE_LOSSES, "--overlap", "--export=ALL", *_shape(simulator, crews)]
    with (
        listening(cluster, folder, 1, simulator) as client,
        (folder.path / "workers.log").open("w") as output,
    ):
        step = subprocess.Popen(
            ["srun", *options, *worker_command(folder.path)],
            env=_step_environment(simulator.tasks),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            pool = _StepPool(client, simulator, calls, cluster.workers, step, folder)
            with contextlib.closing(pool):
                yield pool
        finally:
            # Under `salloc` the job goes on, and so can the calls.
            if not (calls.outlive and calls.under_way):
                step.terminate()
                step.wait()
            folder.forget_jobs()


def _workers_by_node(tasks: int) -> list[int]:
    """A call's ranks share a node with their worker."""
    listed = os.environ.get("SLURM_TASKS_PER_NODE", "1")  # such as 16(x2),8
    crews = [
        int(count) // tasks
        for count, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed)
        for _ in range(int(times or 1))
    ]
    if not any(crews):
        raise InputError(
            f"simulator.tasks is {tasks}, but no node of this job has so many tasks "
            f"({listed}); raise --ntasks-per-node"
        )
    return crews


def _shape(simulator: Simulator, crews: Sequence[int]) -> list[str]:
    options = [f"--cpus-per-task={simulator.cores * simulator.tasks}"]
    if simulator.tasks == 1:
        return options
    return [*options, f"--ntasks={sum(crews)}", f"--nodes={sum(map(bool, crews))}"]


def _step_environment(tasks: int) -> dict[str, str]:
    """Under `--export=NONE`, Slurm would keep the environment from a simulator's `srun` too."""
    clashing = () if tasks == 1 else ("SLURM_NTASKS_PER_NODE", "SLURM_CPUS_PER_TASK")
    kept = {name: value for name, value in os.environ.items() if name not in clashing}
    # Since Slurm 23.11 this holds the job's cores per task too, and `srun` refuses any other count.
    resources = kept.pop("SLURM_TRES_PER_TASK", "").split(",")
    if others := ",".join(item for item in resources if not re.match("cpu[:=]", item)):
        kept["SLURM_TRES_PER_TASK"] = others
    return kept | {"SLURM_EXPORT_ENV": "ALL"}


class _StepPool(DaskPool):
    def __init__(
        self,
        client: Client,
        simulator: Simulator,
        calls: CallTracker,
        limit: int | None,
        step: subprocess.Popen[bytes],
        folder: RunFolder,
    ) -> None:
        super().__init__(client, simulator, calls, limit)
        self._step = step
        self._folder = folder

    def collect(self, timeout: float) -> list[Report]:
        reports = super().collect(timeout)
        if not reports and self._step.poll() is not None:
            output = (self._folder.path / "workers.log").read_text(errors="replace")
            message = "srun has ended, and all the workers with it"
            raise BatchError.quoting(message, output, str(self._folder.path))
        return reports
