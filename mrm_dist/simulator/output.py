"""Reading one output from what a command printed or wrote."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.excerpts import nearest_lines, read_tail
from mrm_dist.simulator.execution import STDERR, STDOUT, RunError
from mrm_dist.simulator.files import run_name
from mrm_dist.simulator.numbers import NUMBER, quote, read_number
from mrm_dist.simulator.patterns import Match, Pattern, name_of
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.searcher import BLOCK_BYTES


@dataclass(frozen=True)
class Source:
    """Where in a run's folder the value of an output is."""

    output: str
    key: str
    """Of its table in the study file, for messages."""
    file: str
    pattern: Pattern | None

    @classmethod
    def checked(cls, file: str | None, pattern: str | None, output: str | None = None) -> Self:
        key = "simulator.output" if output is None else f"outputs.{output}"
        return cls(
            output or LONE_OUTPUT,
            key,
            STDOUT if file is None else run_name(f"{key}.file", file),
            None if pattern is None else Pattern.of_number(f"{key}.pattern", pattern),
        )

    def identity(self) -> tuple[str | None, str | None]:
        file = None if self.file == STDOUT else self.file
        return file, self.pattern.text if self.pattern else None

    def places(self, directory: str) -> list[str]:
        """Its file may be named from the run's folder, or from where the command starts."""
        return [self.file] if self.file == STDOUT else [self.file, str(Path(directory, self.file))]

    def as_written(self, folder: Path, directory: str) -> Self:
        """With the name that its file has in this run's folder."""
        found = (name for name in self.places(directory) if (folder / name).is_file())
        return replace(self, file=next(found, self.file))

    def read(self, attempt: Attempt) -> float:
        path, name = attempt.folder / self.file, name_of(self.file)
        if not path.is_file():
            raise RunError(f"the program wrote no {name}")
        try:
            if self.pattern is None:
                return self._only_number(path)
            if match := self.pattern.search(self.file, attempt):
                return _captured_number(match)
        except ValueError as error:
            raise RunError(f"in {name}, {error}") from None
        if attempt.remarks is not None:
            attempt.remarks.extend(self._near_misses(self.pattern, attempt.folder))
        lines = read_tail(path).splitlines()
        found = f"ends with {quote(lines[-1].strip())}" if lines else "is empty"
        raise RunError(f"nothing matches '{self.pattern.text}' in {name}, which {found}")

    def _only_number(self, path: Path) -> float:
        with path.open("rb") as file:
            text = file.read(BLOCK_BYTES).decode("utf-8-sig", errors="replace")
            if file.read(1) or len(text.split()) > 1:
                raise ValueError(
                    f"{quote(text.strip())} is more than one number; "
                    f"set {self.key}.pattern to pick it out"
                )
        return read_number(text)

    def _near_misses(self, pattern: Pattern, folder: Path) -> list[str]:
        found = nearest_lines(pattern.text, folder, [self.file, STDOUT, STDERR])
        lead = "The nearest lines with a number:" if found else "No line holds a number."
        return [
            f"{pattern.key} matches nothing in {name_of(self.file)}. {lead}",
            *(
                f"  | {line}" if file == self.file else f"  | {line}   (in {file})"
                for file, line in found
            ),
        ]


def _captured_number(match: Match) -> float:
    """The group's value, unless the pattern cut it out of a longer number: 1.5 of 1.5D-03."""
    captured = match.text
    value = read_number(captured)
    start = len(match.before) + len(captured) - len(captured.lstrip())
    end = start + len(captured.strip())
    text = match.before + captured + match.after
    for whole in NUMBER.finditer(text, max(0, start - 40), end + 40):
        if whole.start() <= start and end <= whole.end() and read_number(whole[0]) != value:
            raise ValueError(
                rf"the pattern takes only {quote(captured)} of {quote(whole[0])}; capture (\S+)"
            )
    return value
