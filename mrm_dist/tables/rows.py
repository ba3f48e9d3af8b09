"""A text cut into rows of cells, at a delimiter or at blanks."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from mrm_dist.errors import InputError

BLANKS = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = f",;\t|{BLANKS}"
MARK = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])(?:[#%!]+|//)")  # of a comment, not of "#REF!"
QUOTED = r'"(?:[^"\\]|\\.|"")*+"'

_CELL = re.compile(rf"{QUOTED}(?!\S)|[^ \t\f]+")
_ORNAMENT = re.compile(r"\s*(?:```\w*|(?=.*(?:---|===))[-=+|:\s]+)")  # a code fence, or a rule
_FIGURES = re.compile(r"[-+−]?[.,]?\d[-+−\d.,'’\xa0\u202fEeDd]*")


class Row(NamedTuple):
    number: int  # as a spreadsheet numbers it
    cells: list[str]
    line: str  # as the file has it; the first, if a cell has several


def rows(text: str, delimiter: str, first: int = 1) -> Iterator[Row]:
    """Those that hold something. `first` is the number of the text's first row."""
    blanks = delimiter == BLANKS
    found = _at_blanks(text, first) if blanks else _at_delimiter(text, delimiter, first)
    return (row for row in found if any(row.cells) and not _ORNAMENT.fullmatch(row.line))


def split(line: str, delimiter: str) -> list[str]:
    return next((row.cells for row in rows(line, delimiter)), [])


def unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def is_figure(cell: str) -> bool:
    """Whether it looks like a number, in whatever notation."""
    return _FIGURES.fullmatch(cell) is not None


def holds_data(row: Row) -> bool:
    """Whether it is no comment and has a number, however its cells are separated."""
    return not MARK.match(row.line) and any(map(is_figure, re.split(r'[,;|\s"]+', row.line)))


def _at_blanks(text: str, first: int) -> Iterator[Row]:
    for number, line in enumerate(text.split("\n"), start=first):
        yield Row(number, [unquoted(cell) for cell in _CELL.findall(line)], line)


def _at_delimiter(text: str, delimiter: str, first: int) -> Iterator[Row]:
    lines = text.split("\n")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number, start, odd_quotes = first - 1, 0, text.count('"') % 2
    try:
        for number, cells in enumerate(reader, start=first):
            if odd_quotes and cells and "\n" in cells[-1]:
                raise csv.Error("a quotation mark is never closed")  # It hides all later rows.
            yield Row(number, [cell.strip() for cell in cells], lines[start])
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"near row {number}: {error}") from None
