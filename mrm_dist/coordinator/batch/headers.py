"""The directives at the head of a job script.

dask-jobqueue words the usual ones. No path or name of the user's is among them.
"""

import importlib
import math
import re
import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Any
from unittest import mock

from mrm_dist.batch_systems.directives import options_in, setting_in
from mrm_dist.batch_systems.systems import SYSTEMS
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.errors import InputError

USUAL_MEMORY = 2 * 10**9  # bytes a core
# The keys of dask-jobqueue's configuration that would override the study, or drop a directive.
_UNSET = (
    "job-cpu job-mem ncpus mem resource-spec log-directory header-skip job-directives-skip "
    "job-extra env-extra extra"
)

Options = dict[str, Any]  # of a job of dask-jobqueue's; `ours` are further directives


@dataclass(frozen=True)
class Request:
    """What one submission asks for: so many jobs, each with room for so many calls."""

    cluster: Cluster
    name: str
    jobs: int = 1
    calls: int = 1
    tasks: int = 1  # of each call, as are the next
    cores: int = 1
    gpus: int = 0

    @property
    def job_tasks(self) -> int:
        return self.calls * self.tasks

    @property
    def job_cores(self) -> int:
        return self.job_tasks * self.cores

    @property
    def job_gpus(self) -> int:
        return self.calls * self.gpus

    @property
    def job_memory(self) -> int:
        each = self.cluster.memory
        return self.calls * each if isinstance(each, int) else self.job_cores * USUAL_MEMORY

    @property
    def asks_memory(self) -> bool:
        return self.cluster.memory != "none"

    def megabytes(self, parts: int = 1) -> int:
        return math.ceil(self.job_memory / parts / 2**20)

    def theirs(self, pattern: str) -> bool:
        """Whether the user has an option that, as "name value", begins like this."""
        options = options_in(self.cluster.kind, self.cluster.directives)
        return any(re.match(pattern, " ".join(option)) for option in options)


def header_for(request: Request) -> str:
    cluster, kind = request.cluster, request.cluster.kind
    minutes, seconds = divmod(math.ceil(cluster.walltime), 60)
    options: Options = {
        "name": request.name,
        "job_name": request.name,
        "cores": request.job_cores,
        "processes": 1,
        "memory": request.job_memory,
        "job_directives_skip": (),
        "theirs": cluster.directives,
    }
    if kind != "htcondor":
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        options |= {"queue": cluster.queue, "walltime": clock}
    options |= _OPTIONS[kind](request)
    ours = options.pop("ours")
    directives = [*ours, *options.pop("theirs")]
    extra = dict(map(setting_in, directives)) if kind == "htcondor" else directives
    job_class = getattr(getattr(require_jobqueue(), kind), SYSTEMS[kind].job_class)
    import dask.config  # Every run imports this module, and Dask is slow to import.

    unset = {f"jobqueue.{kind}.{key}": None for key in _UNSET.split()}
    with warnings.catch_warnings(), dask.config.set(unset):
        warnings.simplefilter("ignore")  # They are about options that a study file does not have.
        job = job_class(job_extra_directives=extra, **options)
    if kind == "htcondor":
        lines = [f"{key} = {value}" for key, value in job.job_header_dict.items()]
        return "\n".join([*lines, f"Queue {request.jobs}\n"])
    return f"{job.job_header}\n"


def require_jobqueue() -> ModuleType:
    """Importing it would make Ctrl-C exit with status 0, and fails off the main thread."""
    try:
        with mock.patch("signal.signal"):
            return importlib.import_module("dask_jobqueue")
    except ModuleNotFoundError:
        raise InputError(
            "a batch system needs dask-jobqueue; install it with: pip install 'mrm-dist[cluster]'"
        ) from None


def _slurm(request: Request) -> Options:
    ours, skip = ["--no-requeue"], []
    asks_memory = request.asks_memory and not request.theirs("mem(-per-[cg]pu)? ")
    spread = request.theirs("(nodes|ntasks-per-node) ")
    if request.job_tasks > 1:
        skip += ["-n 1", "--cpus-per-task="]
        ours += [f"--ntasks={request.job_tasks}", f"--cpus-per-task={request.cores}"]
        ours += [] if spread else ["--nodes=1"]
        # `--mem` would be of each node, and one call's `srun` would hold all of it.
        ours += [f"--mem-per-cpu={request.megabytes(request.job_cores)}M"] * asks_memory
    if request.job_tasks > 1 or not asks_memory:
        skip.append("--mem=")
    if request.gpus and not request.theirs("gpus|(gres|tres-per-task) .*gpu"):
        # A second `--gres` would replace the first.
        word = "--gpus=" if spread or request.theirs("gres ") else "--gres=gpu:"
        ours.append(f"{word}{request.job_gpus}")
    ours += [f"--array=1-{request.jobs}"] * (request.jobs > 1)
    skipped = [f"#SBATCH {start}" for start in skip]
    return {"account": request.cluster.account, "ours": ours, "job_directives_skip": skipped}


def _pbs(request: Request) -> Options:
    """The user's own `select` stands, with what it leaves out of its first chunk filled in."""
    chunk = {"ncpus": str(request.job_cores)}
    if request.job_tasks > 1:
        chunk |= {"mpiprocs": str(request.job_tasks), "ompthreads": str(request.cores)}
    chunk |= {"mem": f"{request.megabytes()}MB"} if request.asks_memory else {}
    chunk |= {"ngpus": str(request.job_gpus)} if request.gpus else {}

    def completed(first: str) -> str:
        if re.match(r"select=([2-9]|1\d)", first):  # How the cores are split is then theirs to say.
            return first
        return ":".join([first, *(f"{k}={v}" for k, v in chunk.items() if f"{k}=" not in first)])

    theirs = [
        re.sub(r"\bselect=[^\s,+'\"]+", lambda found: completed(found[0]), line, count=1)
        for line in request.cluster.directives
    ]
    # PBS refuses an array that may not be rerun, and refuses `select` beside the older `nodes`.
    array = ["-r y", f"-J 1-{request.jobs}"] if request.jobs > 1 else ["-r n"]
    return {
        "account": request.cluster.account,
        "resource_spec": completed("select=1"),
        "job_directives_skip": ["-l select="] * request.theirs(r"l (.*,)?(select|nodes)="),
        "ours": ["-j oe", "-V", *array],
        "theirs": theirs,
    }


def _grid_engine(request: Request) -> Options:
    ours, cores = ["-V", "-S /bin/bash"], request.job_cores
    ours += [f"-pe smp {cores}"] * (cores > 1 and not request.theirs("pe "))
    ours += [f"-t 1-{request.jobs}"] * (request.jobs > 1)
    stated = isinstance(request.cluster.memory, int)
    limit = f"h_vmem={request.megabytes(cores)}M" if stated else None
    return {"project": request.cluster.account, "resource_spec": limit, "ours": ours}


def _lsf(request: Request) -> Options:
    """`-M` only limits memory. `rusage` reserves it."""
    array, minutes = request.jobs > 1, math.ceil(request.cluster.walltime / 60)
    ours = ["-o worker-%J.%I.log" if array else "-o worker-%J.log"]
    if request.asks_memory and not request.theirs(r"R .*rusage\[[^]]*\bmem="):
        ours.append(f'-R "rusage[mem={request.megabytes()}MB]"')
    if request.gpus and not request.theirs("gpu |R .*ngpus"):
        ours.append(f'-gpu "num={request.job_gpus}"')
    return {
        "job_name": f'"{request.name}[1-{request.jobs}]"' if array else request.name,
        "project": request.cluster.account,
        "walltime": f"{minutes // 60}:{minutes % 60:02}",
        "job_directives_skip": ["#BSUB -M "] * (not request.asks_memory or request.theirs("M ")),
        "ours": ours,
    }


def _oar(request: Request) -> Options:
    unasked = {} if request.asks_memory else {"memory_per_core_property_name": "not_applicable"}
    ours = [f"--array {request.jobs}"] * (request.jobs > 1)
    return {"project": request.cluster.account, "ours": ours, **unasked}


def _htcondor(request: Request) -> Options:
    job, account = "$(ClusterId).$(ProcId)", request.cluster.account
    ours = [
        "Executable = worker.sh",
        f"Arguments = {job}",
        f"Output = worker-{job}.out",
        f"Error = worker-{job}.err",
        "getenv = true",
        "want_graceful_removal = true",  # so that the job can say that it has ended
        f"allowed_execute_duration = {math.ceil(request.cluster.walltime)}",
    ]
    ours += [f"accounting_group = {account}"] * bool(account)
    ours += [f"request_gpus = {request.job_gpus}"] * bool(request.gpus)
    skipped = [] if request.asks_memory else ["RequestMemory", "MY.DaskWorkerMemory"]
    return {"disk": "1GB", "ours": ours, "job_directives_skip": skipped}


_OPTIONS = {
    "slurm": _slurm,
    "pbs": _pbs,
    "sge": _grid_engine,
    "lsf": _lsf,
    "oar": _oar,
    "htcondor": _htcondor,
}
