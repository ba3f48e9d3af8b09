"""Running a batch system's commands, and telling a busy system from a refusal."""

import logging
import re
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from mrm_dist.errors import MrmError

log = logging.getLogger("mrm_dist")
_T = TypeVar("_T")

_BUSY = re.compile(
    r"timed? ?out|temporar|try again|busy|not respond|unable to (contact|send)|connect"
    r"|communicat|transport|zero bytes|is down|standby",
    re.IGNORECASE,
)
_LATE = re.compile(r"timed? ?out|zero bytes", re.IGNORECASE)
_FULL = re.compile(
    r"max.?submit|would exceed|job (submit )?limit|max\w* number of jobs", re.IGNORECASE
)
_LONGEST_PAUSE = 60.0  # seconds
REFUSALS = 3  # in a row, before one is believed


class BatchError(MrmError):
    """A command of the batch system failed."""

    @property
    def is_busy(self) -> bool:
        """Whether it tells of a system that is overloaded or restarting."""
        return bool(_BUSY.search(str(self)))

    @property
    def is_late(self) -> bool:
        """Whether the answer never came, so that the command may have had its effect."""
        return bool(_LATE.search(str(self)))

    @property
    def is_passing(self) -> bool:
        return self.is_busy or bool(_FULL.search(str(self)))


def run(
    arguments: Sequence[str],
    environment: Mapping[str, str],
    folder: Path | None = None,
    given: str = "",
    patience: float = 120,
) -> str:
    """A command's output. `BatchError` quotes its own complaint."""
    try:
        done = subprocess.run(
            arguments,
            cwd=folder,
            env=environment,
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


def pauses() -> Iterator[float]:
    """The seconds to wait after each failure in a row."""
    pause = 0.5
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE)


def persistently(command: Callable[[], _T], tries: int) -> _T:
    """So many tries of a busy system, and fewer of one that refuses."""
    waits, failures = pauses(), 0
    while True:
        try:
            return command()
        except BatchError as error:
            failures += 1
            if failures >= (tries if error.is_passing else min(tries, REFUSALS)):
                raise
            if error.is_passing:
                log.warning("%s. Trying again.", error)
            time.sleep(next(waits))
