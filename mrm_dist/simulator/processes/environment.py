"""The environment of a call, from which libraries, `mpirun` and `srun` learn its shape."""

from collections.abc import Mapping
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# These describe the step that the worker itself runs in, which a call's ranks must not join.
_OF_THE_WORKERS_STEP = (
    "PMI_",
    "PMIX_",
    "SLURM_CPU_BIND",
    "SLURM_DISTRIBUTION",
    "SLURM_GPU_BIND",
    "SLURM_GPUS_PER_TASK",
    "SLURM_GTIDS",
    "SLURM_LOCALID",
    "SLURM_NTASKS_PER_",
    "SLURM_PMI",
    "SLURM_PROCID",
    "SLURM_SRUN_COMM_",
    "SLURM_STEP",
    "SLURM_TASK_PID",
    "SLURM_TRES_",
)
# Left to itself Open MPI binds the ranks of every call to the host's first cores, and refuses more
# ranks than it counts physical cores. The names are those of its versions 4 and 5.
_OPEN_MPI = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def environment_of_call(
    inherited: Mapping[str, str], tasks: int, cores: int, private: Path
) -> dict[str, str]:
    """The worker's variables, for a call of `tasks` ranks that have `cores` cores each."""
    shape = dict.fromkeys([*THREAD_VARIABLES, "MRM_CORES"], str(cores)) | {"MRM_TASKS": str(tasks)}
    in_job, in_step = "SLURM_JOB_ID" in inherited, "SLURM_STEP_ID" in inherited
    if in_job:
        shape["SLURM_EXPORT_ENV"] = "ALL"  # A job under --export=NONE hands that down to `srun`.
    if tasks == 1 and not in_step:
        return {**inherited, **shape}
    if in_job:
        shape |= dict.fromkeys(["SLURM_NTASKS", "SLURM_NPROCS"], str(tasks))
        shape |= dict.fromkeys(["SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"], str(cores))
        inherited = _without_cores_per_task(inherited)
    if in_step:
        if slot := inherited.get("MRM_SLOT") or inherited.get("SLURM_LOCALID"):
            shape["MRM_SLOT"] = slot
        shape |= _beside_the_worker(inherited.get("SLURMD_NODENAME"), tasks, private / ".hosts")
        inherited = {k: v for k, v in inherited.items() if not k.startswith(_OF_THE_WORKERS_STEP)}
    return {**_OPEN_MPI, **inherited, **shape}


def _without_cores_per_task(inherited: Mapping[str, str]) -> dict[str, str]:
    """Since Slurm 23.11, `srun` refuses a count here that differs from SLURM_CPUS_PER_TASK."""
    variables = dict(inherited)
    resources = variables.pop("SLURM_TRES_PER_TASK", "").split(",")
    if others := ",".join(item for item in resources if not item.startswith(("cpu:", "cpu="))):
        variables["SLURM_TRES_PER_TASK"] = others
    return variables


def _beside_the_worker(node: str | None, tasks: int, hosts: Path) -> dict[str, str]:
    """The worker's step holds the very cores that the call needs; other nodes' are not its own."""
    if node is None:
        return {"SLURM_OVERLAP": "1"}
    hosts.write_text(f"{node}\n" * tasks)
    return {
        "SLURM_OVERLAP": "1",
        "SLURM_HOSTFILE": str(hosts),  # No other variable tells `srun` which node to use.
        "SLURM_NODELIST": node,
        "SLURM_NNODES": "1",
        "SLURM_JOB_NUM_NODES": "1",
        "SLURM_TASKS_PER_NODE": str(tasks),
    }
