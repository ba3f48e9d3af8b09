"""The few lines of a run's output that are worth showing to a person."""

import difflib
import functools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from mrm_dist.simulator.execution import STDERR, STDOUT

TAIL_BYTES = 2000
NEAREST_BYTES = 2 << 20  # Lines like a pattern are looked for in this much of the end of a file.
# A line that reports an error, though not "error: 1e-6", with the indented line that continues it.
_COMPLAINT = re.compile(
    r"^(?:[^\w\n]*(?:error|fatal)\b|.*(?:error|exception|fatal) ?:)(?![ :=]*[-+.\de]+ *$)"
    r".*(?:\n {4,}\S.*)?",
    re.IGNORECASE | re.MULTILINE,
)


def read_tail(path: Path, size: int = TAIL_BYTES) -> str:
    """The last lines of a file, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - size))
            text = file.read(size).decode(errors="replace").rstrip()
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


def nearest_lines(pattern: str, folder: Path, files: Sequence[str]) -> list[tuple[str, str]]:
    """The three lines with a number whose words are most like the pattern's, each with its file."""
    wanted = _words(re.sub(r"\\.|\[[^]]*\]|\(\?[a-z]+", " ", pattern))

    @functools.cache
    def likeness(first: str, second: str) -> float:
        ratio = difflib.SequenceMatcher(None, first, second).ratio()
        return ratio if ratio > 0.5 else 0.0

    def score(words: tuple[str, ...]) -> float:
        return sum(max((likeness(w, word) for word in words), default=0.0) for w in wanted)

    # Lines that differ only in their numbers count once. The first file and later lines win ties.
    lines: dict[tuple[str, ...], tuple[str, str]] = {}
    for file in files:
        for line in reversed(read_tail(folder / file, NEAREST_BYTES).splitlines()):
            if re.search(r"(?<![A-Za-z_0-9])[0-9]", line := line.strip()[:200]):
                lines.setdefault(_words(line), (file, line))
    return [lines[words] for words in sorted(lines, key=score, reverse=True)[:3]]


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"(?<!\w)[^\W\d_]+", text.lower().replace("_", " ")))
