"""The scripts of the workers' jobs and of the coordinator's, and what is checked before them."""

import logging
import math
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mrm_dist.batch_systems.directives import refuse_conflicts, refuse_other_size, walltime_among
from mrm_dist.batch_systems.systems import SYSTEMS
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.headers import USUAL_MEMORY, Request, header_for, require_jobqueue
from mrm_dist.coordinator.limits import allow_workers, require_range
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.worker.walltime import JOB, JOB_END
from mrm_dist.simulator import Simulator

log = logging.getLogger("mrm_dist")

Files = dict[str, str]  # texts by file name; the first is the one to submit

LONGEST_ARRAY = 1000  # jobs: what Slurm and LSF allow unless a site says otherwise


def refuse_unworkable(cluster: Cluster, simulator: Simulator) -> None:
    """All that the study file alone shows to be wrong with its jobs."""
    refuse_conflicts(cluster.kind, "directives", cluster.directives)
    refuse_conflicts(cluster.kind, "coordinator_directives", cluster.coordinator_directives or ())
    if cluster.job_size > 1:
        cores = cluster.job_size * simulator.tasks * simulator.cores
        refuse_other_size(cluster.kind, cluster.directives, cores)
    require_range(cluster.ports, cluster.job_size)


def check_site(cluster: Cluster, simulator: Simulator) -> None:
    """Refuse jobs that this host could not submit or serve, and warn of doubtful ones."""
    require_jobqueue()
    SYSTEMS[cluster.kind].require()
    allow_workers(cluster.jobs_for(math.inf) * cluster.job_size)
    if directive := walltime_among(cluster.kind, cluster.directives):
        log.warning(
            "cluster.directives has %r, but calls are fitted into cluster.walltime, so a job may "
            "end in the middle of one. Set cluster.walltime instead.",
            directive,
        )
    unasked = "gpu" not in " ".join(cluster.directives).lower()
    if simulator.gpus and unasked and cluster.kind in ("sge", "oar"):
        log.warning(
            "The jobs ask for no GPU, since each site of this system has its own word for one. "
            "Ask for %d in cluster.directives.",
            simulator.gpus * cluster.job_size,
        )


def worker_command(folder: Path) -> list[str]:
    return [sys.executable, "-P", "-m", "mrm_dist.coordinator.batch", str(folder)]


def worker_files(cluster: Cluster, simulator: Simulator, folder: Path, jobs: int) -> Files:
    """For one submission of so many jobs. `folder` is the run's, in the study's jobs folder."""
    shape = simulator.tasks, simulator.cores, simulator.gpus
    request = Request(cluster, folder.name, jobs, cluster.job_size, *shape)
    lines = [
        f"mrm_ended={shlex.quote(str(RunFolder(folder).endings))}",
        f"""trap ': 2>/dev/null >"$mrm_ended/${JOB}"' EXIT""",  # until `exec` takes over
        *(_share_of_slurm_job(request) if cluster.kind == "slurm" and request.calls > 1 else ()),
    ]
    header, body = header_for(request), _body(cluster, lines, folder.parents[1])
    body += f"exec {shlex.join(worker_command(folder))}\n"
    if cluster.kind == "htcondor":
        return {"worker.sub": header, "worker.sh": f"#!/usr/bin/env bash\n{body}"}
    return {"worker.sh": f"#!/usr/bin/env bash\n{header}\n{body}"}


def coordinator_files(cluster: Cluster, tag: str, study: Path, arguments: Sequence[str]) -> Files:
    own = replace(
        cluster,
        memory="none" if cluster.memory == "none" else USUAL_MEMORY,
        walltime=cluster.coordinator_walltime or cluster.walltime,
    )
    if cluster.coordinator_directives is not None:
        own = replace(own, directives=cluster.coordinator_directives)
    command = [sys.executable, "-P", "-m", "mrm_dist", "submit", str(study), *arguments]
    body = f"{_body(own, [], study.parent)}exec {shlex.join(command)}\n"
    return {"coordinator.sh": f"#!/usr/bin/env bash\n{header_for(Request(own, tag))}\n{body}"}


def write(files: Files, folder: Path) -> Path:
    """A job may be reading the earlier file, so that is replaced and not written over."""
    for name, text in files.items():
        draft = folder / f"{name}.new"
        draft.write_text(text, errors="surrogateescape")
        draft.chmod(0o700)
        draft.replace(folder / name)
    return folder / next(iter(files))


def _body(cluster: Cluster, ours: Sequence[str], folder: Path) -> str:
    end = f"$(($(date +%s) + {int(cluster.walltime)}))"
    lines = [
        f'export {JOB}="{SYSTEMS[cluster.kind].own_id}" {JOB_END}={end}',
        *ours,
        f"cd {shlex.quote(str(folder))} || exit",
        *cluster.prologue,
    ]
    return "\n".join(lines) + "\n"


def _share_of_slurm_job(request: Request) -> list[str]:
    """Left to itself, a call's `srun` would take the whole job, and the other calls would wait."""
    gpus = f" SLURM_GRES=gpu:{request.gpus}" if request.gpus else ""
    return [
        f"export SLURM_EXACT=1 SLURM_NTASKS={request.tasks} SLURM_NPROCS={request.tasks} "
        f"SRUN_CPUS_PER_TASK={request.cores}{gpus}",
        '[ -z "$SLURM_MEM_PER_NODE" ] || export SLURM_MEM_PER_NODE=0',
    ]
