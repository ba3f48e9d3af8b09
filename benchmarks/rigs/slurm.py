"""A stand-in for Slurm's commands, which runs each job at once and can be made to misbehave."""

import contextlib
import os
import signal
from pathlib import Path

# A file named `refuse` fails the next submission; one named `time-out` fails it after the fact.
_SBATCH = """
busy() {{ echo "sbatch: error: Batch job submission failed: $1" >&2; exit 1; }}
rm "$state/refuse" 2>/dev/null && busy "Unable to contact slurm controller (connect failure)"
script=${{@: -1}} id=1
until mkdir "$state/submission-$id" 2>/dev/null; do id=$((id + 1)); done
cp "$script" "$state/submission-$id/script"
last=$(sed -n 's/^#SBATCH --array=1-//p' "$script")
for index in $(seq "${{last:-1}}"); do
    job=$id${{last:+_$index}}
    mkdir "$state/$job"
    sed -n 's/^#SBATCH -J //p' "$script" >"$state/$job/name"
    env STAND_IN_JOB="$state/$job" SLURM_JOB_ID=$id ${{last:+SLURM_ARRAY_TASK_ID=$index}} \\
        setsid {launcher} bash "$state/submission-$id/script" </dev/null >"slurm-$job.out" 2>&1 &
    echo $! >"$state/$job/pid"
done
rm "$state/time-out" 2>/dev/null && busy "Socket timed out on send/recv operation"
echo $id
"""
_SQUEUE = """
echo >>"$state/listings"
for job in "$state"/[0-9]*/; do
    grep -qs . "/proc/$(cat "$job/pid" 2>/dev/null || echo 0)/cmdline" &&
        echo "$(basename "$job"),R,$(<"$job/name"),None"
done
true
"""
_SCANCEL = """
for id; do
    pid=$(<"$state/$id/pid")
    grep -qsaF "STAND_IN_JOB=$state/$id" "/proc/$pid/environ" && kill "$pid"
done
true
"""


class StandInSlurm:
    """`launcher` is a command that each job is run through."""

    def __init__(self, folder: Path, launcher: str = "") -> None:
        self.state = folder
        folder.mkdir()
        commands = {"sbatch": _SBATCH.format(launcher=launcher), "squeue": _SQUEUE}
        for name, body in (commands | {"scancel": _SCANCEL}).items():
            (folder / name).write_text(f'#!/bin/bash\nstate=$(dirname "$0"){body}')
            (folder / name).chmod(0o700)
        self.path = f"{folder}{os.pathsep}{os.environ['PATH']}"

    def submitted(self) -> int:
        """Jobs, of which an array has several."""
        return len(list(self.state.glob("*/name")))

    def running(self) -> list[int]:
        """The process of each job."""
        found = []
        for file in self.state.glob("*/pid"):
            with contextlib.suppress(OSError, ValueError):
                job = f"STAND_IN_JOB={file.parent}".encode()
                pid = int(file.read_text())
                if job in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                    found.append(pid)
        return found

    def close(self) -> None:
        for pid in self.running():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
