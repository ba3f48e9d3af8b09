"""The cells of named columns, from tables as spreadsheets and programs really write them."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.importing.header import (
    Column,
    MissingColumnError,
    find_headers,
    key,
    places,
    split_unit,
)
from mrm_dist.importing.layout import Aligner, Layout, fits, layout_of
from mrm_dist.importing.notation import Notation
from mrm_dist.importing.rows import BLANKS, Row, holds_data, rows, split
from mrm_dist.text import NOT_UNICODE, decode, is_unicode

MOST_ROWS = 200_000  # The guard compares every pair.
MOST_BYTES = 100_000_000
MOST_LINE = 1_000_000  # characters
LACKING = ("", "nan", "-nan", "na", "n/a", "#n/a")  # as pandas, NumPy, R and spreadsheets say it

_POSITION = re.compile(r"#[1-9][0-9]{0,5}")
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|somme):?")
_STATISTICS = re.compile(r"(?i)(mean|average|median|st(d|d?\.? ?dev)\.?|standard deviation):?")
_NO_UNIT = ("", "-", "–", "1")


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    width: int  # the number of its columns, wanted or not
    rows: list[int]  # as a spreadsheet numbers them
    columns: dict[str, list[str]]  # a cell for each row

    def notation(self, names: Iterable[str]) -> Notation:
        """That of the numbers in these columns."""
        return Notation.of(chain(*(self.columns[name] for name in names)), self.delimiter)

    def number(self, name: str, index: int, notation: Notation) -> float:
        try:
            return notation.read(self.columns[name][index])
        except ValueError as error:
            raise InputError(f"row {self.rows[index]}, column {name}: {error}") from None


def read_sheet(path: Path, columns: Sequence[Column]) -> Sheet:
    """Headings such as "#2" count the columns, and then any header is passed over."""
    data = _read(path)
    text = decode(data)
    if not text or text.isspace():
        raise InputError("is empty")
    if text.count("\n") > 10 * MOST_ROWS:
        raise InputError(_too_many_rows())
    if max(map(len, text.split("\n"))) > MOST_LINE:
        raise InputError(f"has a line of over {MOST_LINE:,} characters, so it is no table")
    numbered = all(_POSITION.fullmatch(c.heading or "") for c in columns if c.needed)
    try:
        layout, body = _by_position(text) if numbered else _by_header(text, columns)
        found = places(layout.headings, columns)
    except MissingColumnError as error:
        if is_unicode(data) or error.column.sought.isascii():
            raise
        raise InputError(f"{error} The file {NOT_UNICODE}") from None
    present = [column for column in columns if column.name in found]
    headings = {column: split_unit(layout.headings[found[column.name]]) for column in present}
    for column, heading in headings.items():
        _check_unit(column, heading)
    sheet = _fill(layout, found, present, body)
    for column, (_, written) in headings.items():
        if unit := written or column.unit:
            sheet.columns[column.name] = _without(unit, sheet.columns[column.name])
    return sheet


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"is over {MOST_BYTES // 10**6} MB; keep only the columns that are needed")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook; save its sheet as CSV")
    return data


def _by_header(text: str, columns: Sequence[Column]) -> tuple[Layout, Iterator[Row]]:
    if not (headers := find_headers(text, columns)):
        needed = [column for column in columns if column.needed]
        start = "".join(f"; it begins `{row.line[:200]}`" for row in islice(rows(text, BLANKS), 1))
        names = ", ".join(column.sought for column in needed)
        raise MissingColumnError(needed[0], f"has no header row that names {names}{start}.")
    header, later = headers[0], {other.row.number for other in headers}
    below = _below(header.row.number, rows(text, header.delimiter))
    first = next((row for row in below if row.number not in later and holds_data(row)), None)
    if first is None:
        layout = Layout(header.delimiter, header.row.cells, strict=False)
        return layout, _below(header.row.number, rows(text, header.delimiter))
    # A title or a comment may name the columns too.
    rivals = [h for h in headers if h.row.number < first.number and fits(h, first.line)]
    if len({tuple(rival.row.cells) for rival in rivals}) > 1:
        numbers = " and ".join(str(rival.row.number) for rival in rivals)
        raise InputError(f"rows {numbers} could each be the header; keep one")
    header = rivals[-1] if rivals else header
    layout = layout_of(header, first.line)
    return layout, _below(header.row.number, rows(text, layout.delimiter))


def _below(number: int, found: Iterator[Row]) -> Iterator[Row]:
    return dropwhile(lambda row: row.number <= number, found)


def _by_position(text: str) -> tuple[Layout, Iterator[Row]]:
    if (first := next(filter(holds_data, rows(text, BLANKS)), None)) is None:
        raise InputError("has no row of numbers")
    line = first.line.strip()
    if re.fullmatch(r"[-−]?\d+,\d+", line):
        raise InputError(f"row {first.number}: {line!r} may be one number or two; add a header")
    commas = "," in line and not re.search(r"\d +[-−\d]", line)
    delimiter = next((mark for mark in ";\t|" if mark in line), "," if commas else BLANKS)
    headings = [f"#{place}" for place in range(1, len(split(first.line, delimiter)) + 1)]
    body = dropwhile(lambda row: not holds_data(row), rows(text, delimiter))
    return Layout(delimiter, headings, strict=True), body


def _fill(
    layout: Layout, found: dict[str, int], columns: Sequence[Column], body: Iterator[Row]
) -> Sheet:
    sheet = Sheet(layout.delimiter, len(layout.headings), [], {name: [] for name in found})
    aligner, last = Aligner(layout, found), deque[Row](maxlen=6)
    for index, row in enumerate(row for row in body if not aligner.is_comment(row)):
        aligner.check(row)
        size = len(row.cells)
        cells = {name: row.cells[place] if place < size else "" for name, place in found.items()}
        if index == 0 and _gives_units(cells, [column for column in columns if column.needed]):
            continue
        if _label(row, _TOTALS):
            continue
        last.append(row)
        if len(sheet.rows) == MOST_ROWS:
            raise InputError(_too_many_rows())
        sheet.rows.append(row.number)
        for name, cell in cells.items():
            sheet.columns[name].append(cell)
    aligner.finish()
    for row in last:
        if (label := _label(row, _STATISTICS)) and row.number != sheet.rows[0]:
            raise InputError(
                f"row {row.number} is labelled {label!r}, and may only sum up the others; delete "
                "it, or label it otherwise"
            )
    return sheet


def _label(row: Row, words: re.Pattern[str]) -> str | None:
    """Its first cell that holds something, if that is one of these words."""
    first = next(filter(None, row.cells))
    return first if words.fullmatch(first) else None


def _too_many_rows() -> str:
    return f"has over {MOST_ROWS:,} rows; keep those that matter most"


def _gives_units(cells: dict[str, str], columns: Sequence[Column]) -> bool:
    """Whether this row, the first, holds units. A lone word could as well be a bad value."""
    units = {c: cells[c.name].strip("()[]") for c in columns if cells[c.name]}
    if not units or any(not re.match(r"[^\W\d]|[%°]|[-–]$", unit) for unit in units.values()):
        return False
    if any(key(unit) in (*LACKING, "inf") for unit in units.values()):
        return False
    bare = [unit for c, unit in units.items() if unit == cells[c.name] != c.unit]
    if len(units) == 1 and bare and bare[0] not in _NO_UNIT:
        return False
    for column, unit in units.items():
        _check_unit(column, (column.name, unit))
    return True


def _without(unit: str, cells: list[str]) -> list[str]:
    """A cell may repeat its column's unit after the number. Any other would need converting."""
    if unit in _NO_UNIT or not re.match(r"(?![deq][-+\d])[^\W\d]|[%°]", unit, re.IGNORECASE):
        return cells
    suffix = re.compile(rf"(?<=\d)\s?{re.escape(unit)}$")
    return [suffix.sub("", cell) if cell.endswith(unit) else cell for cell in cells]


def _check_unit(column: Column, heading: tuple[str, str | None]) -> None:
    """A user who has named the heading has seen its unit."""
    name, unit = heading
    if column.heading or not column.unit or unit is None or unit in _NO_UNIT:
        return
    written, declared = (
        key(text).replace(" ", "").replace("^", "") for text in (unit, column.unit)
    )
    if key(name) == key(column.name) and written != declared:
        raise MissingColumnError(
            column,
            f"the column {name} is in {unit}, but the study has it in {column.unit}, and nothing "
            "is converted. If these are the same unit, name the heading to say so.",
            for_its_unit=True,
        )
