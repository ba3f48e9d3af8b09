"""The process in which the user's patterns are searched, in bounded memory however long the file.

A regular expression can backtrack for ever, holding the interpreter's lock all the while, so only
a process of its own can be timed and ended. It is run by its path and imports nothing of the
package, so that it starts quickly.

    searcher -> worker   None, once, when it is ready
    worker -> searcher   "search" or "scan", and its arguments
    searcher -> worker   its result, or the OSError that it raised
"""

import codecs
import contextlib
import io
import os
import re
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any, BinaryIO

BLOCK_BYTES = 1 << 20
MATCH_BYTES = 1 << 16  # A longer match may be missed where it straddles two blocks.
CONTEXT = 200
NO_NUMBER = re.compile(r"(?i)(?<![a-z])(?:nan(?:\(\w*\))?|inf(?:inity)?)(?![a-z])|\*{3,}")
_IN_NUMBERS = frozenset("0123456789.+-−eEdDqQ")

# These are tuples, since a class of this script would not unpickle.
Context = tuple[str, str, str]  # a text, between what comes before it and after it
Reply = tuple[int, str, str, str]  # the number of matches, and the last one's group in its context
Scanned = tuple[list[str], list[Context], list[Context], list[str]]  # as `patterns.Block`


def search(pattern: str, path: str, group: int, count_all: bool) -> Reply | None:
    """Unless `count_all`, stop at the first block from the end that has a match."""
    count, last = 0, None
    with open(path, "rb") as file:  # noqa: PTH123 (pathlib takes long to import)
        for end in range(file.seek(0, os.SEEK_END), 0, -BLOCK_BYTES):
            latest = None
            for latest in _matches(pattern, _block(file, max(0, end - BLOCK_BYTES), end)):  # noqa: B007
                count += 1
            last = last or latest
            if last and not count_all:
                break
    return None if last is None else (count, *_in_context(last, group))


def scan(pattern: str, path: str, start: int) -> Scanned:
    """Every match in the block that begins at `start`."""
    with open(path, "rb") as file:  # noqa: PTH123
        parts = _block(file, start, start + BLOCK_BYTES)
    matches = list(_matches(pattern, parts))
    text = matches[0].string if matches else ""
    close = [
        _in_context(match, 1)
        for match in matches
        for first, end in [match.span(1)]
        if text[first - 1 : first] in _IN_NUMBERS or text[end : end + 1] in _IN_NUMBERS
    ]
    ends = [_in_context(match, 1) for match in matches[:1] + matches[-1:]]
    own = parts[0].rpartition("\n")[2] + parts[1] + parts[2].partition("\n")[0]
    return [match[1] or "" for match in matches], close, ends, _passed_over(pattern, own)


def _passed_over(pattern: str, text: str) -> list[str]:
    """The lines that do not match, and have a NaN or the stars of an overflow."""
    signs, lower = ("nan", "inf", "***"), text.lower()
    if not any(sign in lower for sign in signs):
        return []
    lines = filter(NO_NUMBER.search, text.split("\n"))
    return [line for line in lines if not re.search(pattern, f"\n{line}\n", re.MULTILINE)]


def _in_context(match: re.Match[str], group: int) -> Context:
    start, end = match.span(0 if match[group] is None else group)
    text = match.string
    return text[max(0, start - CONTEXT) : start], match[group] or "", text[end : end + CONTEXT]


def _block(file: BinaryIO, start: int, end: int) -> Context:
    """Its text, between margins of its neighbours'."""
    utf8 = codecs.getincrementaldecoder("utf-8-sig")(errors="replace")
    decoder = io.IncrementalNewlineDecoder(utf8, translate=True)
    margin = min(start, MATCH_BYTES)
    file.seek(start - margin)
    before, block, after = (
        decoder.decode(file.read(n)) for n in (margin, end - start, MATCH_BYTES)
    )
    return before, block, after


def _matches(pattern: str, parts: Context) -> Iterator[re.Match[str]]:
    """Those that begin in a block."""
    start, end = len(parts[0]), len(parts[0]) + len(parts[1])
    found = re.finditer(pattern, "".join(parts), re.MULTILINE)
    return (match for match in found if start <= match.start() < end)


def main() -> None:
    worker: Connection[Any, Any] = Connection(0)
    with contextlib.suppress(EOFError, ConnectionError):
        worker.send(None)
        while True:
            name, *arguments = worker.recv()
            try:
                worker.send(scan(*arguments) if name == "scan" else search(*arguments))
            except OSError as error:
                worker.send(error)


if __name__ == "__main__":
    main()
