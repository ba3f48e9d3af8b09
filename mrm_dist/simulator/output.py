"""Reading what a simulator printed, in bounded memory however much that is."""

import codecs
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from mrm_dist.errors import InputError
from mrm_dist.simulator.numbers import NUMBER, quote, read_number
from mrm_dist.simulator.program import STDERR, STDOUT, RunError

BLOCK_BYTES = 1 << 20
MATCH_BYTES = 1 << 16  # A longer match may be missed where it straddles two blocks.
TAIL_BYTES = 2000
# A line that reports an error, though not "error: 1e-6", with the indented line that continues it.
_COMPLAINT = re.compile(
    r"^(?:[^\w\n]*(?:error|fatal)\b|.*(?:error|exception|fatal) ?:)(?![ :=]*[-+.\de]+ *$)"
    r".*(?:\n {4,}\S.*)?",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass(frozen=True)
class Output:
    """Where in a run's folder its value is."""

    file: str | None
    pattern: re.Pattern[str] | None

    @classmethod
    def checked(cls, file: str | None, pattern: str | None) -> "Output":
        return cls(
            None if file is None else _checked_file(file),
            None if pattern is None else _checked_pattern(pattern),
        )

    def read(self, folder: Path) -> float:
        path = folder / (self.file or STDOUT)
        name = self.file or "the output"
        if not path.is_file():
            raise RunError(f"the program wrote no {name}")
        try:
            if self.pattern is None:
                return _only_number(path)
            if match := _last_match(self.pattern, path):
                return _captured_number(match)
        except ValueError as error:
            raise RunError(f"in {name}, {error}") from None
        lines = read_tail(path).splitlines()
        found = f"ends with {quote(lines[-1].strip())}" if lines else "is empty"
        raise RunError(f"nothing matches '{self.pattern.pattern}' in {name}, which {found}")


def _checked_file(file: str) -> str:
    path = PurePosixPath(file)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(
            f"simulator.output.file: {file!r} is not inside the run's folder, so runs would read "
            "each other's results; give a relative name"
        )
    return str(path)


def _checked_pattern(pattern: str) -> re.Pattern[str]:
    key = "simulator.output.pattern"
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise InputError(f"{key}: '{pattern}' is not a regular expression: {error}") from None
    if compiled.groups == 0:
        raise InputError(rf"{key}: '{pattern}' has no group; put (\S+) where the number stands")
    if compiled.groups > 1:
        raise InputError(
            f"{key}: '{pattern}' has {compiled.groups} groups; keep one around the number, "
            "and write the others as (?:...)"
        )
    return compiled


def _only_number(path: Path) -> float:
    with path.open("rb") as file:
        text = file.read(BLOCK_BYTES).decode("utf-8-sig", errors="replace")
        if file.read(1) or len(text.split()) > 1:
            raise ValueError(
                f"{quote(text.strip())} is more than one number; "
                "set simulator.output.pattern to pick it out"
            )
    return read_number(text)


def _last_match(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    """Search block by block from the end, each block with a margin of its neighbours' text."""
    with path.open("rb") as file:
        for end in range(file.seek(0, os.SEEK_END), 0, -BLOCK_BYTES):
            before, block, after = _read_block(file, max(0, end - BLOCK_BYTES), end)
            last = None
            for match in pattern.finditer(before + block + after):
                if len(before) <= match.start() < len(before) + len(block):
                    last = match
            if last is not None:
                return last
    return None


def _read_block(file: BinaryIO, start: int, end: int) -> list[str]:
    utf8 = codecs.getincrementaldecoder("utf-8")(errors="replace")
    decoder = io.IncrementalNewlineDecoder(utf8, translate=True)
    margin = min(start, MATCH_BYTES)
    file.seek(start - margin)
    return [decoder.decode(file.read(size)) for size in (margin, end - start, MATCH_BYTES)]


def _captured_number(match: re.Match[str]) -> float:
    """The group's value, unless the pattern cut it out of a longer number: 1.5 of 1.5D-03."""
    captured = match[1] or ""
    value = read_number(captured)
    start = match.start(1) + len(captured) - len(captured.lstrip())
    end = start + len(captured.strip())
    for whole in NUMBER.finditer(match.string, max(0, start - 40), end + 40):
        if whole.start() <= start and end <= whole.end() and read_number(whole[0]) != value:
            raise ValueError(
                rf"the pattern takes only {quote(captured)} of {quote(whole[0])}; capture (\S+)"
            )
    return value


def read_tail(path: Path) -> str:
    """The last lines of a file, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
            text = file.read(TAIL_BYTES).decode(errors="replace").rstrip()
    except OSError:
        return ""
    return text.split("\n", 1)[-1] if start else text


def end_of_output(folder: Path) -> str:
    return "\n".join(filter(None, (read_tail(folder / STDOUT), read_tail(folder / STDERR))))


def complaint(folder: Path, *, or_last_line: bool) -> str:
    """What a run's output says went wrong. Of several errors, the first is usually the cause."""
    tails = [read_tail(folder / name).strip() for name in (STDERR, STDOUT)]
    found = [match[0] for tail in tails if (match := _COMPLAINT.search(tail))]
    if or_last_line:
        found += [tail.splitlines()[-1] for tail in tails if tail]
    return found[0].strip() if found else ""
