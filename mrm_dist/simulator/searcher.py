"""The process in which the user's patterns are searched, in bounded memory however long the file.

A regular expression can backtrack for ever, holding the interpreter's lock all the while, so only
a process of its own can be timed and ended. It is run by its path and imports nothing of the
package, so that it starts quickly.

    searcher -> worker   None, once, when it is ready
    worker -> searcher   the arguments of `search`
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

# The number of matches, and of the last one: the text before its group, that of the group, and
# that after it. A pattern with no group counts as one. A class of this script would not unpickle.
Reply = tuple[int, str, str, str]


def search(pattern: str, path: str, group: int, count_all: bool) -> Reply | None:
    """Unless `count_all`, stop at the first block from the end that has a match."""
    count, last = 0, None
    with open(path, "rb") as file:  # noqa: PTH123 (pathlib takes long to import)
        for end in range(file.seek(0, os.SEEK_END), 0, -BLOCK_BYTES):
            latest = None
            for latest in _matches(pattern, file, max(0, end - BLOCK_BYTES), end):  # noqa: B007
                count += 1
            last = last or latest
            if last and not count_all:
                break
    if last is None:
        return None
    start, end = last.span(0 if last[group] is None else group)
    text = last.string
    return (
        count,
        text[max(0, start - CONTEXT) : start],
        last[group] or "",
        text[end : end + CONTEXT],
    )


def _matches(pattern: str, file: BinaryIO, start: int, end: int) -> Iterator[re.Match[str]]:
    """Those that begin in a block, which is searched with a margin of its neighbours' text."""
    utf8 = codecs.getincrementaldecoder("utf-8")(errors="replace")
    decoder = io.IncrementalNewlineDecoder(utf8, translate=True)
    margin = min(start, MATCH_BYTES)
    file.seek(start - margin)
    before, block, after = (
        decoder.decode(file.read(n)) for n in (margin, end - start, MATCH_BYTES)
    )
    for match in re.finditer(pattern, before + block + after, re.MULTILINE):
        if len(before) <= match.start() < len(before) + len(block):
            yield match


def main() -> None:
    worker: Connection[Any, Any] = Connection(0)
    with contextlib.suppress(EOFError, ConnectionError):
        worker.send(None)
        while True:
            request = worker.recv()
            try:
                worker.send(search(*request))
            except OSError as error:
                worker.send(error)


if __name__ == "__main__":
    main()
