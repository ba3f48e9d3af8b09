"""The batch systems' commands: submit a script, list jobs, cancel them.

Each job's name starts with a random tag. So a job can be found even if whoever submitted it was
killed before learning its id, and an id that has since gone to another job is never cancelled.
"""

import contextlib
import getpass
import os
import re
import secrets
import shutil
import subprocess
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mrm_dist.errors import InputError, MrmError

JobState = Literal["queued", "running", "over"]

_SLURM_SETTINGS = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")


class BatchError(MrmError):
    """A command of the batch system failed."""


@dataclass(frozen=True)
class System:
    job_class: str  # of dask-jobqueue
    job_variable: str  # holds the job's id in its script
    submit_command: str  # `{}` is the script; without it, the script is the standard input
    receipt: str  # finds the job's id in that command's output
    cancel_command: str
    list_command: str  # `{}` is the user
    running: str  # matches a listed job that has started
    over: str  # and one that has ended, or is stuck for good
    after: str | None = None  # makes a job wait for job `{}` to end; None where that is not built

    def require(self) -> None:
        for command in (self.submit_command, self.cancel_command):
            if shutil.which(program := command.split()[0]) is None:
                raise InputError(
                    f"cluster.kind needs the command `{program}`, which is not on the PATH; "
                    'run this on the cluster\'s login node, or set kind = "local"'
                )

    def submit(self, script: Path, after: str | None = None) -> str:
        """Submit from the script's own folder, so that no path has to pass through a directive."""
        text = "" if "{}" in self.submit_command else script.read_text(errors="surrogateescape")
        arguments = self.submit_command.format(f"./{script.name}").split()
        if self.after and after:
            arguments[1:1] = self.after.format(after).split()
        output = run(arguments, folder=script.parent, given=text)
        if found := re.search(self.receipt, output, re.MULTILINE):
            return found[1]
        raise BatchError(f"{arguments[0]} gave no job id: {output.strip()}")

    def cancel(self, ids: Collection[str]) -> None:
        if ids:
            with contextlib.suppress(BatchError):  # Some of them may have ended by themselves.
                run([self.cancel_command, *ids])

    def jobs(self, tag: str, patience: float = 60) -> dict[str, JobState] | None:
        """This user's jobs with the tag, by id. None if the system does not answer."""
        try:
            listing = run(self.list_command.format(getpass.getuser()).split(), patience=patience)
        except BatchError as error:
            return {} if "No unfinished job" in str(error) else None  # LSF calls that a failure.
        lines = (re.match(r"\s*(\d+).*", line) for line in listing.splitlines() if tag in line)
        return {line[1]: self._state(line[0]) for line in lines if line}

    def _state(self, line: str) -> JobState:
        if re.search(self.over, line):
            return "over"
        return "running" if re.search(self.running, line) else "queued"


SYSTEMS: Mapping[str, System] = {
    "slurm": System(
        job_class="SLURMJob",
        job_variable="SLURM_JOB_ID",
        submit_command="sbatch --parsable {}",
        receipt=r"^(\d+)(?:;\S+)?$",
        cancel_command="scancel",
        list_command="squeue --all --noheader --user={} --format=%i,%t,%j",
        running=",R,",
        over=",(CG|CD|CA|F|TO),",
        after="--dependency=afterany:{}",
    ),
    "pbs": System(
        job_class="PBSJob",
        job_variable="PBS_JOBID",
        submit_command="qsub {}",
        receipt=r"^(\d+)(?:\.\S+)?$",
        cancel_command="qdel",
        list_command="qstat -u {}",
        running=" R ",
        over=" [CEF] ",
        after="-W depend=afterany:{}",
    ),
    "sge": System(
        job_class="SGEJob",
        job_variable="JOB_ID",
        submit_command="qsub -terse {}",
        receipt=r"^(\d+)$",
        cancel_command="qdel",
        list_command="qstat -u {}",
        running=" R?[rt] ",
        over=r" (E\w+|d\w) ",
    ),
    "lsf": System(
        job_class="LSFJob",
        job_variable="LSB_JOBID",
        submit_command="bsub",
        receipt=r"Job <(\d+)>",
        cancel_command="bkill",
        list_command="bjobs -w -u {}",
        running=" RUN ",
        over=" (DONE|EXIT) ",
    ),
    "htcondor": System(
        job_class="HTCondorJob",
        job_variable="1",  # The submit file passes it as an argument.
        submit_command="condor_submit {}",
        receipt=r"submitted to cluster (\d+)",
        cancel_command="condor_rm",
        list_command="condor_q {} -af ClusterId JobStatus JobBatchName",
        running=r"\d 2 ",
        over=r"\d [345] ",
    ),
    "oar": System(
        job_class="OARJob",
        job_variable="OAR_JOB_ID",
        submit_command="oarsub -S {}",
        receipt=r"OAR_JOB_ID=(\d+)",
        cancel_command="oardel",
        list_command="oarstat -u {}",
        running=" R ",
        over=" [EFT] ",
    ),
}


def new_tag() -> str:
    """Nine characters, which is all that some listings show of a name."""
    return f"mrm{secrets.token_hex(3)}"


def run(
    arguments: Sequence[str], folder: Path | None = None, given: str = "", patience: float = 120
) -> str:
    """A command's output. `BatchError` quotes its own complaint."""
    try:
        done = subprocess.run(
            arguments,
            cwd=folder,
            env=_environment(),
            input=given,
            capture_output=True,
            errors="replace",
            timeout=patience,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BatchError(f"{arguments[0]} did not run: {error}") from None
    if done.returncode:
        complaint = done.stderr.strip() or done.stdout.strip() or f"status {done.returncode}"
        raise BatchError(f"{arguments[0]} refused: {complaint}")
    return done.stdout


def _environment() -> dict[str, str]:
    """A job submitted from a Slurm job would inherit that one's memory and CPU binding."""
    inside = "SLURM_JOB_ID" in os.environ
    return {
        name: value
        for name, value in os.environ.items()
        if not (inside and name.startswith("SLURM_")) or name.startswith(_SLURM_SETTINGS)
    }
