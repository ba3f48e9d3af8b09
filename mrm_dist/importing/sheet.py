"""The cells of named columns, from CSV as spreadsheets really save it."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mrm_dist.errors import InputError, suggest
from mrm_dist.text import decode

MOST_ROWS = 200_000  # The guard compares every pair.
MOST_BYTES = 100_000_000
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50  # rows


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    rows: list[int]  # as a spreadsheet numbers them
    columns: dict[str, list[str]]  # a cell for each row


def read_sheet(path: Path, needed: Sequence[str], optional: Sequence[str]) -> Sheet:
    text = _read(path)
    delimiter, start, header = _find_header(text, needed)
    places = _places(header, needed, optional)
    sheet = Sheet(delimiter, [], {name: [] for name in places})
    for number, cells in islice(_rows(text, delimiter), start, None):
        if not any(cells):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"row {number} has {len(cells)} cells, and the header has {len(header)}"
                + ("; with decimal commas, separate the cells by semicolons" * (delimiter == ","))
            )
        if len(sheet.rows) == MOST_ROWS:
            raise InputError(f"has over {MOST_ROWS:,} rows; keep those nearest the threshold")
        sheet.rows.append(number)
        for name, place in places.items():
            sheet.columns[name].append(cells[place] if place < len(cells) else "")
    return sheet


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"is over {MOST_BYTES // 10**6} MB; keep only the inputs and the value")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook; save its sheet as CSV")
    return decode(data)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    number, odd_quotes = 0, text.count('"') % 2
    try:
        for number, cells in enumerate(_split(text, delimiter), start=1):
            if odd_quotes and cells and "\n" in cells[-1]:
                raise csv.Error("a quotation mark is never closed")  # It hides all later rows.
            yield number, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"near row {number}: {error}") from None


def _find_header(text: str, needed: Sequence[str]) -> tuple[str, int, list[str]]:
    """The delimiter, the header's row and its cells: those that name most of the columns."""
    wanted = {_key(name) for name in needed}
    top = text[:100_000]
    candidates = (
        (delimiter, number, cells)
        for delimiter in _DELIMITERS
        for number, cells in enumerate(_top_rows(top, delimiter), start=1)
    )
    found = max(candidates, key=lambda row: len(wanted & {*map(_key, row[2])}), default=None)
    if found is None or not wanted & {*map(_key, found[2])}:
        raise InputError(f"has no header row; it needs the columns {', '.join(needed)}")
    return found


def _top_rows(text: str, delimiter: str) -> list[list[str]]:
    top = islice(_split(text, delimiter), _HEADER_WITHIN)
    return [[cell.strip() for cell in cells] for cells in top]


def _places(header: list[str], needed: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """A column that has the very name wins over one that has it in another case."""
    names = [*needed, *optional]
    places: dict[str, int] = {}
    for name in names:
        alike = [i for i, cell in enumerate(header) if _key(cell) == _key(name)]
        found = [i for i in alike if header[i] == name] or [
            i for i in alike if header[i] not in names
        ]
        if len(found) > 1 or (found and found[0] in places.values()):
            raise InputError(f"the header has more than one column that could be {name}; keep one")
        if found:
            places[name] = found[0]
        elif name in needed:
            spare = [cell for cell in header if cell and _key(cell) not in map(_key, names)]
            hint = suggest(name, spare).replace("choose from", "it has") if spare else "add one"
            raise InputError(f"the header has no column {name}; {hint}")
    return places


def _key(name: str) -> str:
    """An export puts an apostrophe before a name that looks like a formula."""
    return name.lstrip("'\ufeff").strip().casefold()
