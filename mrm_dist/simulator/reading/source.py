"""Reading one output from what a command printed or wrote."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mrm_dist.errors import InputError
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.decks.files import run_name
from mrm_dist.simulator.execution import STDERR, STDOUT, RunError
from mrm_dist.simulator.processes.clock import CancelledError
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading.excerpts import nearest_lines, read_tail
from mrm_dist.simulator.reading.json_key import MOST_BYTES, JsonKey
from mrm_dist.simulator.reading.matches import captured_number, every_number
from mrm_dist.simulator.reading.patterns import Pattern, name_of
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES
from mrm_dist.simulator.reading.series import Series, Take
from mrm_dist.tables.column import read_column
from mrm_dist.tables.numbers import quote, read_number, read_numbers

_EACH_LINE = r"^[ \t]*(\S(?:.*\S)?)"


@dataclass(frozen=True)
class Source:
    """Where in a run's folder the value of an output is."""

    output: str
    table: str
    """Its own in the study file, for messages."""
    file: str
    pattern: Pattern | None = None
    column: str | None = None
    sheet: str | None = None
    key: JsonKey | None = None
    take: Take | None = None

    @classmethod
    def checked(
        cls,
        file: str | None = None,
        pattern: str | None = None,
        output: str | None = None,
        *,
        column: str | None = None,
        sheet: str | None = None,
        key: str | None = None,
        take: Take | None = None,
    ) -> Self:
        table = "simulator.output" if output is None else f"outputs.{output}"
        ways = {"pattern": pattern, "column": column, "key": key}
        if len(given := [way for way, text in ways.items() if text is not None]) > 1:
            raise InputError(f"{table} has both {given[0]} and {given[1]}; keep one")
        if sheet is not None and column is None:
            raise InputError(f"{table} has sheet, which goes with column")
        if take and not given:
            pattern = _EACH_LINE
        return cls(
            output or LONE_OUTPUT,
            table,
            STDOUT if file is None else run_name(f"{table}.file", file),
            None if pattern is None else Pattern.of_number(f"{table}.pattern", pattern),
            column,
            sheet,
            None if key is None else JsonKey.parse(f"{table}.key", key),
            take,
        )

    def identity(self) -> tuple[object, ...]:
        """A key that is left at its default is left out, so that stored fingerprints stay valid."""
        file, take = None if self.file == STDOUT else self.file, self.take != "last" and self.take
        key = self.key and self.key.text
        later = {"column": self.column, "sheet": self.sheet, "key": key, "take": take}
        pattern = self.pattern.text if self.pattern else None
        return file, pattern, *(item for item in later.items() if item[1])

    def places(self, directory: str) -> list[str]:
        """Its file may be named from the run's folder, or from where the command starts."""
        return [self.file] if self.file == STDOUT else [self.file, str(Path(directory, self.file))]

    def as_written(self, folder: Path, directory: str) -> Self:
        """With the name that its file has in this run's folder."""
        found = (name for name in self.places(directory) if (folder / name).is_file())
        return replace(self, file=next(found, self.file))

    def is_too_large(self, folder: Path) -> bool:
        """Whether `read` will refuse it unread. Only JSON has a limit."""
        path = folder / self.file
        return self.key is not None and path.is_file() and path.stat().st_size > MOST_BYTES

    def read(self, attempt: Attempt) -> float:
        path, name = attempt.folder / self.file, name_of(self.file)
        if not path.is_file():
            raise RunError(f"the program wrote no {name}")
        try:
            if self.pattern and self.take in (None, "last"):
                return self._last_match(self.pattern, attempt)
            if not (self.pattern or self.column or self.key):
                return self._only_number(path)
            series = Series.of(self._parts(attempt))
        except InputError as error:
            raise RunError(f"{name}: {error}") from None
        except ValueError as error:
            raise RunError(f"in {name}, {error}") from None
        if series is None:
            raise self._nothing_found(attempt)
        if attempt.remarks is not None and series.count > 1:
            attempt.remarks.append(f"{self._found(series)}: {series.choices()}.")
        self._offer_choices(series, attempt)
        return series.taken(self.take)

    def _parts(self, attempt: Attempt) -> Iterator[list[float]]:
        path = attempt.folder / self.file
        if self.pattern:
            yield from every_number(self.pattern, self.file, attempt)
        elif self.key:
            yield self.key.read(path)
        elif self.column:
            for part in read_column(path, self.column, self.sheet):
                attempt.clock.check_cancelled()
                yield part

    def _last_match(self, pattern: Pattern, attempt: Attempt) -> float:
        """The file is searched from its end, and earlier matches need not be numbers."""
        if (match := pattern.search(self.file, attempt)) is None:
            raise self._nothing_found(attempt)
        value = captured_number(match)
        if attempt.choices is not None and self.take is None:
            try:
                blocks = pattern.scan(self.file, attempt)
                if series := Series.of(_those_that_are_numbers(block.texts) for block in blocks):
                    self._offer_choices(series, attempt)
            except CancelledError:
                raise
            except RunError:
                pass  # The value is good all the same.
        return value

    def _offer_choices(self, series: Series, attempt: Attempt) -> None:
        if attempt.choices is not None and self.take is None and series.least < series.greatest:
            attempt.choices.append(
                f"{self._found(series)}, and the last counts. Set {self.table}.take to say which "
                f"is meant: in one call, {series.choices()}."
            )

    def _found(self, series: Series) -> str:
        way = "pattern" if self.pattern else "key" if self.key else "column"
        return f"{self.table}.{way} finds {series.count:,} numbers in {name_of(self.file)}"

    def _only_number(self, path: Path) -> float:
        with path.open("rb") as file:
            text = file.read(BLOCK_BYTES).decode("utf-8-sig", errors="replace")
            if file.read(1) or len(text.split()) > 1:
                raise ValueError(
                    f"{quote(text.strip())} is more than one number; "
                    f"set {self.table}.pattern, column or key to pick it out"
                )
        return read_number(text)

    def _nothing_found(self, attempt: Attempt) -> RunError:
        name = name_of(self.file)
        if self.pattern is None:
            return RunError(
                f"{name} has no value under {self.key.text if self.key else self.column}"
            )
        if attempt.remarks is not None:
            attempt.remarks.extend(self._near_misses(self.pattern, attempt.folder))
        lines = read_tail(attempt.folder / self.file).splitlines()
        found = f"ends with {quote(lines[-1].strip())}" if lines else "is empty"
        return RunError(f"nothing matches '{self.pattern.text}' in {name}, which {found}")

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


def _those_that_are_numbers(texts: list[str]) -> list[float]:
    with contextlib.suppress(ValueError):
        return read_numbers(texts)
    values = []
    for text in texts:
        with contextlib.suppress(ValueError):
            values.append(read_number(text))
    return values
