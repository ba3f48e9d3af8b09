"""Job scripts. dask-jobqueue words the directives; no path or name of the user's is among them."""

import importlib
import math
import shlex
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

from mrm_dist.coordinator.batch.systems import SYSTEMS
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.walltime import JOB, JOB_END
from mrm_dist.errors import InputError

Files = dict[str, str]  # texts by file name; the first is the one to submit

_COORDINATOR_MEMORY = 2 * 10**9


def worker_command(folder: Path) -> list[str]:
    return [sys.executable, "-P", "-m", "mrm_dist.coordinator.batch.worker", str(folder)]


def worker_files(cluster: Cluster, cores: int, folder: Path) -> Files:
    """`folder` is the run's, inside the study's jobs folder."""
    header = _header(cluster, cores, folder.name)
    body = _body(cluster, folder.parents[1], worker_command(folder))
    if cluster.kind == "htcondor":
        return {"worker.sub": header, "worker.sh": f"#!/usr/bin/env bash\n{body}"}
    return {"worker.sh": f"#!/usr/bin/env bash\n{header}\n\n{body}"}


def coordinator_files(cluster: Cluster, tag: str, study: Path, arguments: Sequence[str]) -> Files:
    own = replace(
        cluster,
        memory=_COORDINATOR_MEMORY,
        walltime=cluster.coordinator_walltime or cluster.walltime,
    )
    if cluster.coordinator_directives is not None:
        own = replace(own, directives=cluster.coordinator_directives)
    command = [sys.executable, "-P", "-m", "mrm_dist", "submit", str(study), *arguments]
    body = _body(own, study.parent, command)
    return {"coordinator.sh": f"#!/usr/bin/env bash\n{_header(own, 1, tag)}\n\n{body}"}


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


def _header(cluster: Cluster, cores: int, name: str) -> str:
    kind, memory = cluster.kind, cluster.memory or cores * 2 * 10**9
    own = _own_options(cluster, cores, memory)
    directives = [*own.pop("directives", ()), *cluster.directives]
    if kind == "htcondor":
        directives = dict(map(_setting, directives))  # type: ignore[assignment]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about options that a study file does not have.
        job = getattr(require_jobqueue(), kind).__dict__[SYSTEMS[kind].job_class](
            name=name,
            job_name=name,
            cores=cores,
            processes=1,
            memory=memory,
            job_extra_directives=directives,
            **own,
        )
    if kind != "htcondor":
        return str(job.job_header)
    return "".join(f"{key} = {value}\n" for key, value in job.job_header_dict.items()) + "Queue\n"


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
            limit = f"h_vmem={math.ceil(memory / cores / 2**20)}M" if cluster.memory else None
            return usual | {
                "project": cluster.account,
                "resource_spec": limit,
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
            return usual | {"project": cluster.account}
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
