"""Job scripts. dask-jobqueue words the directives; no path or name of the user's is among them."""

import importlib
import math
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

from mrm_dist.batch_systems.environment import slurm_options
from mrm_dist.batch_systems.systems import SYSTEMS
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.worker.walltime import JOB, JOB_END
from mrm_dist.errors import InputError
from mrm_dist.simulator import Simulator

Files = dict[str, str]  # texts by file name; the first is the one to submit

_USUAL_MEMORY = 2 * 10**9  # bytes a core
# The keys of dask-jobqueue's configuration that would override the study, or drop a directive.
_UNSET = (
    "job-cpu job-mem ncpus mem resource-spec log-directory header-skip job-directives-skip "
    "job-extra env-extra extra"
)
_MEMORY_LINE = r"(?m)^(#SBATCH --mem=|#BSUB -M |RequestMemory = ).*\n|:mem=\w+"


def worker_command(folder: Path) -> list[str]:
    return [sys.executable, "-P", "-m", "mrm_dist.coordinator.batch", str(folder)]


def worker_files(cluster: Cluster, simulator: Simulator, folder: Path) -> Files:
    """`folder` is the run's, inside the study's jobs folder."""
    header = _header(cluster, folder.name, simulator.tasks, simulator.cores)
    body = _body(cluster, folder.parents[1], worker_command(folder))
    if cluster.kind == "htcondor":
        return {"worker.sub": header, "worker.sh": f"#!/usr/bin/env bash\n{body}"}
    return {"worker.sh": f"#!/usr/bin/env bash\n{header}\n{body}"}


def coordinator_files(cluster: Cluster, tag: str, study: Path, arguments: Sequence[str]) -> Files:
    own = replace(
        cluster,
        memory="none" if cluster.memory == "none" else _USUAL_MEMORY,
        walltime=cluster.coordinator_walltime or cluster.walltime,
    )
    if cluster.coordinator_directives is not None:
        own = replace(own, directives=cluster.coordinator_directives)
    command = [sys.executable, "-P", "-m", "mrm_dist", "submit", str(study), *arguments]
    body = _body(own, study.parent, command)
    return {"coordinator.sh": f"#!/usr/bin/env bash\n{_header(own, tag)}\n{body}"}


def write(files: Files, folder: Path) -> Path:
    for name, text in files.items():
        (folder / name).write_text(text, errors="surrogateescape")
        (folder / name).chmod(0o700)
    return folder / next(iter(files))


def require_jobqueue() -> ModuleType:
    """Importing it would make Ctrl-C exit with status 0, and fails off the main thread."""
    try:
        with mock.patch("signal.signal"):
            return importlib.import_module("dask_jobqueue")
    except ModuleNotFoundError:
        raise InputError(
            "a batch system needs dask-jobqueue; install it with: pip install 'mrm-dist[cluster]'"
        ) from None


def _body(cluster: Cluster, folder: Path, command: Sequence[str]) -> str:
    job = SYSTEMS[cluster.kind].job_variable
    lines = [
        f'export {JOB}="${{{job}%%.*}}" {JOB_END}=$(($(date +%s) + {int(cluster.walltime)}))',
        f"cd {shlex.quote(str(folder))} || exit",
        *cluster.prologue,
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def _header(cluster: Cluster, name: str, tasks: int = 1, cores: int = 1) -> str:
    """For a job of so many MPI ranks, each with so many cores."""
    kind, total = cluster.kind, tasks * cores
    memory = cluster.memory if isinstance(cluster.memory, int) else total * _USUAL_MEMORY
    own = _own_options(cluster, total, memory)
    directives = [*own.pop("directives", ()), *cluster.directives]
    if kind == "htcondor":
        directives = dict(map(_setting, directives))  # type: ignore[assignment]
    module = getattr(require_jobqueue(), kind)
    import dask.config  # Every run imports this module, and Dask is slow to import.

    unset = {f"jobqueue.{kind}.{key}": None for key in _UNSET.split()}
    with warnings.catch_warnings(), dask.config.set(unset):
        warnings.simplefilter("ignore")  # They are about options that a study file does not have.
        job = getattr(module, SYSTEMS[kind].job_class)(
            name=name,
            job_name=name,
            cores=total,
            processes=1,
            memory=memory,
            job_extra_directives=directives,
            job_directives_skip=(),
            **own,
        )
    if kind == "htcondor":
        header = "".join(f"{k} = {v}\n" for k, v in job.job_header_dict.items()) + "Queue\n"
    else:
        header = f"{job.job_header}\n"
    return _amended(header, cluster, tasks, cores, memory).rstrip("\n") + "\n"


def _amended(header: str, cluster: Cluster, tasks: int, cores: int, memory: int) -> str:
    """dask-jobqueue always asks for memory, and for one task."""
    theirs = slurm_options("".join(f"#SBATCH {line}\n" for line in cluster.directives))
    asks_memory = cluster.memory != "none" and not (
        cluster.kind == "slurm" and theirs.keys() & {"mem", "mem-per-cpu", "mem-per-gpu"}
    )
    if not asks_memory or (tasks > 1 and cluster.kind == "slurm"):
        header = re.sub(_MEMORY_LINE, "", header, count=1)
    if tasks == 1:
        return header
    if cluster.kind == "pbs":
        chunk = f"ncpus={tasks * cores}"
        return header.replace(chunk, f"{chunk}:mpiprocs={tasks}:ompthreads={cores}", 1)
    options = [f"--ntasks={tasks}", f"--cpus-per-task={cores}"]
    if not theirs.keys() & {"N", "nodes", "ntasks-per-node"}:
        options.append("--nodes=1")
    if asks_memory:  # `--mem` would be of each node.
        options.append(f"--mem-per-cpu={math.ceil(memory / (tasks * cores) / 2**20)}M")
    one_task = f"#SBATCH -n 1\n#SBATCH --cpus-per-task={tasks * cores}\n"
    return header.replace(one_task, "".join(f"#SBATCH {option}\n" for option in options), 1)


def _own_options(cluster: Cluster, cores: int, memory: int) -> dict[str, Any]:
    """What each system calls the same things, and what dask-jobqueue leaves out for it."""
    minutes, seconds = divmod(math.ceil(cluster.walltime), 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    usual = {"queue": cluster.queue, "walltime": clock}
    match cluster.kind:
        case "slurm":
            return usual | {"account": cluster.account, "directives": ["--no-requeue"]}
        case "pbs":
            return usual | {"account": cluster.account, "directives": ["-j oe", "-V", "-r n"]}
        case "sge":
            directives = ["-V", "-S /bin/bash", *([f"-pe smp {cores}"] if cores > 1 else [])]
            limit = f"h_vmem={math.ceil(memory / cores / 2**20)}M"
            return usual | {
                "project": cluster.account,
                "resource_spec": limit if isinstance(cluster.memory, int) else None,
                "directives": directives,
            }
        case "lsf":
            minutes += seconds > 0
            return usual | {
                "project": cluster.account,
                "walltime": f"{minutes // 60}:{minutes % 60:02}",
                "directives": ["-o worker-%J.log"],
            }
        case "oar":
            unasked = {"memory_per_core_property_name": "not_applicable"}
            return (
                usual | {"project": cluster.account} | (unasked if cluster.memory == "none" else {})
            )
    directives = [
        "Executable = worker.sh",
        "Arguments = $(ClusterId)",
        "Output = worker-$(ClusterId).out",
        "Error = worker-$(ClusterId).err",
        "getenv = true",
        f"allowed_execute_duration = {math.ceil(cluster.walltime)}",
        *([f"accounting_group = {cluster.account}"] if cluster.account else []),
    ]
    return {"disk": "1GB", "directives": directives}


def _setting(directive: str) -> tuple[str, str]:
    key, equals, value = directive.partition("=")
    if not equals:
        raise InputError(
            f'cluster.directives for HTCondor are like "key = value", got {directive!r}'
        )
    return key.strip(), value.strip()
