"""What every kind of simulator has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mrm_dist.simulator.decks.files import File, Provided
from mrm_dist.simulator.execution import Execution, Values
from mrm_dist.simulator.processes.clock import Clock
from mrm_dist.simulator.processes.sandbox import Sandbox


@dataclass(frozen=True)
class Attempt:
    """One execution under way: its point, and what it has to work with."""

    values: Values
    folder: Path
    """Holds only the provided files at the start."""
    sandbox: Sandbox
    clock: Clock
    remarks: list[str] | None = None
    """Collects the `Execution.remarks`; None if nobody will read them."""
    choices: list[str] | None = None
    """Collects the `Execution.choices`; None once a call has shown them."""


@dataclass(frozen=True, kw_only=True)
class Program(ABC):
    """A simulator's code, complete enough to be pickled and run on another host."""

    description: str
    """The command or the function's name."""
    fingerprint: str
    """Changes with the simulator's code and files, but not with where they are."""
    provided: Provided = field(default_factory=Provided)
    """What each run's folder starts with."""
    installed: tuple[File, ...] = ()
    """The programs and the code that workers must have already."""

    @property
    def works_on_files(self) -> bool:
        """Whether its runs need room beside the study, or a temporary folder will do."""
        return bool(self.provided.files)

    def template_warnings(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        """Warnings about placeholders, given each input's .001, .16, .5, .84, .999 quantiles."""
        return []

    @abstractmethod
    def execute(self, attempt: Attempt) -> Execution:
        """Simulate one point. May raise `RunError` or `OSError`."""
