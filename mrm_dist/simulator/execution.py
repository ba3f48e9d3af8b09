"""What goes into one attempt at a point, and what comes of it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mrm_dist.names import LONE_OUTPUT

Value = float | int | str | bool
Values = Mapping[str, Value]

# Where a run's two streams go, inside its folder.
STDOUT = "mrm-stdout.txt"
STDERR = "mrm-stderr.txt"
RECORD = "mrm-call.json"  # what a kept folder was asked, and what came of it

ERROR_LENGTH = 500
OUTPUT_LENGTH = 6000


@dataclass(frozen=True)
class Execution:
    """One attempt at a point: a value for each output, or else an error."""

    values: dict[str, float]
    """By output. After an error, those that could still be read."""
    seconds: float
    error: str | None = None
    """One line, with the simulator's own message."""
    exit_status: int | None = None
    """Of a process that ended by itself; minus the signal's number if one killed it."""
    output: str = ""
    """After an error, the end of the simulator's output or traceback."""
    folder: str | None = None
    """The run's folder on the worker's host, if it was kept."""
    doubt: str | None = None
    """A line of the output which suggests that the values come from no converged solution."""
    replaced: str | None = None
    """The path of an installed program that is no longer as it was when the run began."""
    remarks: list[str] = field(default_factory=list)
    """If they were asked for, lines that show what each pattern matched."""
    choices: list[str] = field(default_factory=list)
    """Of a worker's first call: what each `take` would read, where the study should set one."""

    @property
    def value(self) -> float | None:
        """Of a study's lone output."""
        return self.values.get(LONE_OUTPUT)

    @property
    def cancelled(self) -> bool:
        return self.error == "cancelled" and self.exit_status is None

    def warnings(self) -> dict[str, str]:
        """By kind, so that each kind can be said once."""
        found = {choice.partition(" finds ")[0]: choice for choice in self.choices}
        if self.doubt:
            found["doubt"] = (
                f"A call gave a value, but its output says {self.doubt!r}. If such a value cannot "
                "be trusted, set simulator.error_pattern to match that line. If it can, set "
                "simulator.success_pattern to match what every good run prints."
            )
        if self.replaced:
            found["replaced"] = (
                f"The simulator has changed during this run: on a worker, {self.replaced} is not "
                "the file that the run began with. The bounds hold only if it gives the same "
                "values."
            )
        return found


class RunError(Exception):
    """This execution has no value. The message is the `Execution.error` to report."""


def tidy(execution: Execution) -> Execution:
    """`execution` with its error on one line, and its texts fit to be stored and shown."""
    if execution.error is None:
        return execution
    error = " ".join(_printable(execution.error).split())
    if len(error) > ERROR_LENGTH:
        error = f"{error[: ERROR_LENGTH - 3]}..."
    return replace(execution, error=error, output=_printable(execution.output[-OUTPUT_LENGTH:]))


def _printable(text: str) -> str:
    """`text` with nothing that would drive a terminal, or that a database would refuse."""
    text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", re.sub(r"\r\n?", "\n", text))
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)
