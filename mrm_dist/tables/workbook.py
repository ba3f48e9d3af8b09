"""The sheets of an .xlsx, .xls or .ods file, with the values that their cells have stored."""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from mrm_dist.errors import InputError, suggest
from mrm_dist.tables import unpacker

DELIMITER = "\t"
DESCRIBED = re.compile(r"\[((?:the error|the date|a date|a time|a formula)\b.*)]")
"""How a sheet's text gives a cell that is neither a number nor text."""
_SECONDS = 300
_CURE = "copy the table to a workbook of its own, or save it as CSV"


@dataclass(frozen=True)
class Worksheet:
    name: str
    first_column: int
    """The one that `text` starts at, from 0."""
    text: str
    """A line for each row."""

    def address(self, place: int, row: int) -> str:
        letters, number = "", self.first_column + place + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"sheet {self.name!r}, cell {letters}{row}"


def is_workbook(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_worksheets(data: bytes, wanted: str | None) -> list[Worksheet]:
    """All of them, or the one that is wanted."""
    with tempfile.TemporaryDirectory(prefix="mrm-") as folder:
        (path := Path(folder, "given")).write_bytes(data)
        command = [sys.executable, "-P", unpacker.__file__, str(path), folder]
        try:
            done = subprocess.run(
                command + ([wanted] if wanted else []), capture_output=True, timeout=_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"takes over {_SECONDS} s to read; {_CURE}") from None
    if done.returncode and b"memory" in done.stderr.lower():
        most = f"{unpacker.MOST_MEMORY / 1e9:g} GB"
        raise InputError(f"needs over {most} of memory to read, which is the limit; {_CURE}")
    reply = json.loads('{"unreadable": "its reader crashed"}' if done.returncode else done.stdout)
    if "too_large" in reply:
        raise InputError(f"{reply['too_large']}; {_CURE}")
    if "unreadable" in reply:
        raise InputError(
            f"is a workbook that cannot be read ({reply['unreadable']}); save it again as .xlsx, "
            "with no password"
        )
    if wanted and not reply["sheets"]:
        raise InputError(f"has no sheet {wanted!r}; {suggest(wanted, reply['names'])}")
    return [Worksheet(name, *table) for name, table in reply["sheets"].items()]
