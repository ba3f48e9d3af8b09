"""What each batch system calls its commands, and how it lists its jobs."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mrm_dist.errors import InputError

JobState = Literal["queued", "running", "stuck", "over"]  # A stuck job stays until it is cancelled.


@dataclass(frozen=True)
class Job:
    id: str  # as its system writes it. On Slurm, `81_3;beta` is of array 81 of the cluster beta.
    state: JobState
    name: str | None = None  # None where the listing leaves it out
    reason: str | None = None  # why it waits

    @property
    def number(self) -> str:
        """All that the job itself knows of its id."""
        return number_of(self.id)


def number_of(job_id: str) -> str:
    return job_id.partition(";")[0]


def family_of(job_id: str) -> str:
    """What all the jobs of an array have in common."""
    return re.sub(r"^(\d+)[^;]*", r"\1", job_id)


@dataclass(frozen=True)
class BatchSystem:
    job_class: str  # of dask-jobqueue
    own_id: str  # gives the job's id in its script
    submit_command: str  # `{}` is the script; without it, the script is the standard input
    receipt: str  # finds the job's id in that command's output
    element: str | None  # an array's id and an index, as one id; None if the receipt lists all
    cancel_command: str
    list_command: str  # `{}` is the user
    lines: tuple[str, ...]  # match a listed job's `id` and `state`, maybe `index`, `name`, `reason`
    running: str  # matches the states of a job that has started, even if it is suspended
    over: str  # and of one that has ended
    stuck: str = ""
    first_index: int = 1  # Where it is 0, even a lone job has an index.
    after: str | None = None  # makes a job wait for job `{}` to end; None where that is not built

    def require(self) -> None:
        for command in (self.submit_command, self.cancel_command):
            if shutil.which(program := command.split()[0]) is None:
                raise InputError(
                    f"cluster.kind needs the command `{program}`, which is not on the PATH; "
                    'run this on the cluster\'s login node, or set kind = "local"'
                )

    def read_receipt(self, receipt: str, count: int) -> list[str]:
        """The ids from a submission of so many jobs."""
        found: list[str] = re.findall(self.receipt, receipt, re.MULTILINE)
        if not found or self.element is None:
            return found
        number, semicolon, cluster = found[0].partition(";")
        if count == self.first_index == 1:
            return [number + semicolon + cluster]
        indices = range(self.first_index, self.first_index + count)
        return [self.element.format(number, index) + semicolon + cluster for index in indices]

    def read_listing(self, listing: str) -> list[Job]:
        return [job for line in listing.splitlines() if (job := self._read_line(line.strip()))]

    def _state_of(self, code: str) -> JobState:
        if re.fullmatch(self.over, code):
            return "over"
        if re.fullmatch(self.stuck, code):
            return "stuck"
        return "running" if re.fullmatch(self.running, code) else "queued"

    def _read_line(self, line: str) -> Job | None:
        found = next(filter(None, (re.match(form, line) for form in self.lines)), None)
        if found is None:
            return None
        parts, job = found.groupdict(), found["id"]
        if self.element and parts.get("index"):
            job = self.element.format(job, parts["index"])
        state = self._state_of(parts["state"])
        reason = parts.get("reason") if state != "running" else None
        reason = None if reason in ("", "None", "undefined") else reason
        return Job(job, state, parts.get("name"), reason)


SYSTEMS: Mapping[str, BatchSystem] = {
    "slurm": BatchSystem(
        job_class="SLURMJob",
        own_id="${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}",
        submit_command="sbatch --parsable {}",
        receipt=r"^(\d+(?:;\S+)?)$",
        element="{}_{}",
        cancel_command="scancel",
        list_command="squeue --all --array --noheader --user={} --format=%i,%t,%j,%r",
        lines=(r"(?P<id>\d+)(?:_(?P<index>\d+))?,(?P<state>\w+),(?P<name>[^,]*),?(?P<reason>.*)",),
        running="R|RS|S|SI|ST",
        over="BF|CA|CD|CG|DL|F|NF|OOM|PR|RV|SE|SO|TO",
        after="--dependency=afterany:{}",
    ),
    "pbs": BatchSystem(
        job_class="PBSJob",
        own_id="${PBS_JOBID%%.*}",
        submit_command="qsub {}",
        receipt=r"^(\d+)(?:\[\])?(?:\.\S+)?$",
        element="{}[{}]",
        cancel_command="qdel",
        list_command="qstat -t -u {}",
        # An array has a line of its own, `81[]`, which is no job.
        lines=(
            r"(?P<id>\d+)(?:\[(?P<index>\d+)\])?(?:[.*]\S*)?"
            r" +\S+ +\S+ +(?P<name>\S+) .* (?P<state>[A-Z]) +\S+$",
        ),
        running="[BRSU]",
        over="[CEFX]",
        after="-W depend=afterany:{}",
    ),
    "sge": BatchSystem(
        job_class="SGEJob",
        own_id="$JOB_ID$(case $SGE_TASK_ID in [0-9]*) echo .$SGE_TASK_ID;; esac)",
        submit_command="qsub -terse {}",
        receipt=r"^(\d+)(?:\.[\d:-]+)?$",
        element="{}.{}",
        cancel_command="qdel",
        list_command="qstat -g d -u {}",
        # After the date and the time come a queue if it has started, the slots, and any index.
        lines=(
            r"(?P<id>\d+) +\S+ +(?P<name>\S+) +\S+ +(?P<state>[A-Za-z]+) "
            r"(?:.* \d+ +(?P<index>\d+)$)?",
        ),
        running=r"\w*[rtsST]\w*",  # A state is a combination of letters.
        over=r"\w*d\w*",
        stuck=r"E\w*",
    ),
    "lsf": BatchSystem(
        job_class="LSFJob",
        own_id='$LSB_JOBID$([ ${LSB_JOBINDEX:-0} = 0 ] || echo "[$LSB_JOBINDEX]")',
        submit_command="bsub",
        receipt=r"Job <(\d+)>",
        element="{}[{}]",
        cancel_command="bkill",
        list_command="bjobs -w -u {}",
        # A job that waits may have nothing under EXEC_HOST, so its name is found from the right.
        lines=(
            r"(?P<id>\d+) +\S+ +(?P<state>[A-Z]+) .* "
            r"(?P<name>\S+?)(?:\[(?P<index>\d+)\])? +\w{3} +\d+ +\d\d:\d\d",
        ),
        running="RUN|USUSP|SSUSP|UNKWN",
        over="DONE|EXIT|ZOMBI",
    ),
    "htcondor": BatchSystem(
        job_class="HTCondorJob",
        own_id="$1",  # The submit file passes it as an argument.
        submit_command="condor_submit {}",
        receipt=r"submitted to cluster (\d+)",
        element="{}.{}",
        first_index=0,
        cancel_command="condor_rm",
        list_command="condor_q {} -af ClusterId ProcId JobStatus JobBatchName HoldReason",
        lines=(r"(?P<id>\d+) +(?P<index>\d+) +(?P<state>\d) +(?P<name>\S+) *(?P<reason>.*)",),
        running="[267]",
        over="[34]",
        stuck="5",
    ),
    "oar": BatchSystem(
        job_class="OARJob",
        own_id="$OAR_JOB_ID",
        submit_command="oarsub -S {}",
        receipt=r"OAR_JOB_ID=(\d+)",
        element=None,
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
