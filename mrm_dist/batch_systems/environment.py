"""The environment of a batch system's commands, without what would override the study."""

import os
import re

from mrm_dist.batch_systems.directives import slurm_options

_KEPT_IN_A_JOB = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
# Filters would hide jobs, and the rest would rename them, multiply them, block or lose their logs.
_NEVER = re.compile(
    r"S(QUEUE|CANCEL)_\w+|LSB_BJOBS_FORMAT|SBATCH_(ARRAY_INX|ERROR|EXPORT|GET_USER_ENV|INPUT"
    r"|JOB_NAME|MEM_PER_\w+|OUTPUT|REQUEUE|SIGNAL|TIMELIMIT|WAIT)"
)


def environment_for(script: str = "") -> dict[str, str]:
    """Slurm lets a variable win over a script's directive, so those that clash are left out."""
    clashing = {f"SBATCH_{name.upper().replace('-', '_')}" for name in slurm_options(script)}
    if "SBATCH_CLUSTERS" in clashing:
        clashing.add("SLURM_CLUSTERS")
    # A job submitted from a Slurm job would inherit that one's memory and CPU binding.
    inside = "SLURM_JOB_ID" in os.environ
    kept = {
        name: value
        for name, value in os.environ.items()
        if not (name in clashing or _NEVER.fullmatch(name))
        and (not (inside and name.startswith("SLURM_")) or name.startswith(_KEPT_IN_A_JOB))
    }
    return kept | {"OAR_OARSTAT_OUTPUT_FORMAT": "1"}  # the one that names every job
