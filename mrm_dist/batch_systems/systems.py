"""What each batch system calls its commands, and how it lists its jobs."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mrm_dist.errors import InputError

JobState = Literal["queued", "running", "over"]


@dataclass(frozen=True)
class Job:
    id: str  # On Slurm, `123;beta` is job 123 of the cluster beta.
    state: JobState
    name: str | None = None  # None where the listing leaves it out
    reason: str | None = None  # why it waits

    @property
    def number(self) -> str:
        """All that the job itself knows of its id."""
        return number_of(self.id)


def number_of(job_id: str) -> str:
    return job_id.partition(";")[0]


@dataclass(frozen=True)
class System:
    job_class: str  # of dask-jobqueue
    job_variable: str  # holds the job's id in its script
    submit_command: str  # `{}` is the script; without it, the script is the standard input
    receipt: str  # finds the job's id in that command's output
    cancel_command: str
    list_command: str  # `{}` is the user
    lines: tuple[str, ...]  # match a listed job's `id` and `state`, and maybe `name` and `reason`
    running: str  # matches the states of a job that has started, even if it is suspended
    over: str  # and of one that has ended, or is stuck for good
    after: str | None = None  # makes a job wait for job `{}` to end; None where that is not built

    def require(self) -> None:
        for command in (self.submit_command, self.cancel_command):
            if shutil.which(program := command.split()[0]) is None:
                raise InputError(
                    f"cluster.kind needs the command `{program}`, which is not on the PATH; "
                    'run this on the cluster\'s login node, or set kind = "local"'
                )

    def read_listing(self, listing: str) -> list[Job]:
        return [job for line in listing.splitlines() if (job := self._read_line(line.strip()))]

    def _read_line(self, line: str) -> Job | None:
        found = next(filter(None, (re.match(form, line) for form in self.lines)), None)
        if found is None:
            return None
        parts = found.groupdict()
        state: JobState = "running" if re.fullmatch(self.running, parts["state"]) else "queued"
        state = "over" if re.fullmatch(self.over, parts["state"]) else state
        reason = parts.get("reason") if state != "running" else None
        reason = None if reason in ("", "None", "undefined") else reason
        return Job(parts["id"], state, parts.get("name"), reason)


SYSTEMS: Mapping[str, System] = {
    "slurm": System(
        job_class="SLURMJob",
        job_variable="SLURM_JOB_ID",
        submit_command="sbatch --parsable {}",
        receipt=r"^(\d+(?:;\S+)?)$",
        cancel_command="scancel",
        list_command="squeue --all --noheader --user={} --format=%i,%t,%j,%r",
        lines=(r"(?P<id>\d+),(?P<state>\w+),(?P<name>[^,]*),?(?P<reason>.*)",),
        running="R|RS|S|SI|ST",
        over="BF|CA|CD|CG|DL|F|NF|OOM|PR|RV|SE|SO|TO",
        after="--dependency=afterany:{}",
    ),
    "pbs": System(
        job_class="PBSJob",
        job_variable="PBS_JOBID",
        submit_command="qsub {}",
        receipt=r"^(\d+)(?:\.\S+)?$",
        cancel_command="qdel",
        list_command="qstat -u {}",
        lines=(r"(?P<id>\d+)\S* +\S+ +\S+ +(?P<name>\S+) .* (?P<state>[A-Z]) +\S+$",),
        running="[BRSU]",
        over="[CEFX]",
        after="-W depend=afterany:{}",
    ),
    "sge": System(
        job_class="SGEJob",
        job_variable="JOB_ID",
        submit_command="qsub -terse {}",
        receipt=r"^(\d+)$",
        cancel_command="qdel",
        list_command="qstat -u {}",
        lines=(r"(?P<id>\d+) +\S+ +(?P<name>\S+) +\S+ +(?P<state>[A-Za-z]+) ",),
        running=r"\w*[rtsST]\w*",  # A state is a combination of letters.
        over=r"\w*[dE]\w*",
    ),
    "lsf": System(
        job_class="LSFJob",
        job_variable="LSB_JOBID",
        submit_command="bsub",
        receipt=r"Job <(\d+)>",
        cancel_command="bkill",
        list_command="bjobs -w -u {}",
        # A job that waits may have nothing under EXEC_HOST, so its name is found from the right.
        lines=(r"(?P<id>\d+) +\S+ +(?P<state>[A-Z]+) .* (?P<name>\S+) +\w{3} +\d+ +\d\d:\d\d",),
        running="RUN|USUSP|SSUSP|UNKWN",
        over="DONE|EXIT|ZOMBI",
    ),
    "htcondor": System(
        job_class="HTCondorJob",
        job_variable="1",  # The submit file passes it as an argument.
        submit_command="condor_submit {}",
        receipt=r"submitted to cluster (\d+)",
        cancel_command="condor_rm",
        list_command="condor_q {} -af ClusterId JobStatus JobBatchName HoldReason",
        lines=(r"(?P<id>\d+) +(?P<state>\d) +(?P<name>\S+) *(?P<reason>.*)",),
        running="[267]",
        over="[345]",
    ),
    "oar": System(
        job_class="OARJob",
        job_variable="OAR_JOB_ID",
        submit_command="oarsub -S {}",
        receipt=r"OAR_JOB_ID=(\d+)",
        cancel_command="oardel",
        list_command="oarstat -u {}",
        # A site chooses between two forms. The second has the name only once a job is scheduled.
        lines=(
            r"(?P<id>\d+) +(?P<name>\S+) +\S+ +\d{4}-\d\d-\d\d [\d:]+ (?P<state>[A-Z]) ",
            r"(?P<id>\d+) +(?P<state>[A-Z]) +\S+ +[\d:]+ *"
            r"(?:.*\bN=(?P<name>[^, ]+)|R=\d|(?P<reason>.*))",
        ),
        running="[LRS]",
        over="[EFT]",
    ),
}
