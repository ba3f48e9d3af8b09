"""What every kind of simulator has in common."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from mrm_dist.names import LONE_OUTPUT

if TYPE_CHECKING:
    from mrm_dist.simulator.sandbox import Sandbox, Watch

Value = float | int | str | bool
Values = Mapping[str, Value]

# Where a run's two streams go, inside its folder.
STDOUT = "mrm-stdout.txt"
STDERR = "mrm-stderr.txt"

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
    """A line of a successful run's output that suggests that the solver did not converge."""

    @property
    def value(self) -> float | None:
        """Of a study's lone output."""
        return self.values.get(LONE_OUTPUT)

    @property
    def cancelled(self) -> bool:
        return self.error == "cancelled" and self.exit_status is None


class RunError(Exception):
    """This execution has no value. The message is the `Execution.error` to report."""


class Program(Protocol):
    """A simulator's code, complete enough to be pickled and run on another host."""

    @property
    def fingerprint(self) -> str:
        """Changes with the simulator's code and files, but not with where they are."""

    @property
    def description(self) -> str:
        """The command or the function's name."""

    @property
    def works_on_files(self) -> bool:
        """Whether its runs need room beside the study, or a temporary folder will do."""

    def coarse_formats(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        """Warnings about placeholders, given each input's .001, .16, .5, .84, .999 quantiles."""

    def execute(
        self, values: Values, folder: Path, sandbox: "Sandbox", watch: "Watch"
    ) -> Execution:
        """Simulate one point in the empty `folder`. May raise `RunError` or `OSError`."""


def explain_doubt(line: str) -> str:
    """The warning for an `Execution.doubt`."""
    return (
        f"a call gave a value, but its output says {line!r}; if that value cannot be trusted, "
        "set simulator.error_pattern to match the line, and if it can, set "
        "simulator.success_pattern to match what every good run prints"
    )


def fingerprint_of(*parts: object) -> str:
    """A hash of plain data: strings, numbers, and lists or tuples of them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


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
