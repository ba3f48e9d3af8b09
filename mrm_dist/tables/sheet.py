"""The cells of named columns, from tables as spreadsheets and programs really write them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from mrm_dist.errors import InputError, listed
from mrm_dist.tables.body import Body, NoNumbersError, grid_layout, text_layout
from mrm_dist.tables.header import Column, MissingColumnError, find_headers
from mrm_dist.tables.notation import Notation
from mrm_dist.tables.rows import Row, is_figure
from mrm_dist.tables.workbook import DELIMITER, DESCRIBED, Worksheet, is_workbook, read_worksheets
from mrm_dist.text import NOT_UNICODE, decode, is_unicode

MOST_ROWS = 200_000  # The guard compares every pair.
MOST_BYTES = 100_000_000
MOST_LINE = 1_000_000  # characters


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    width: int  # the number of its columns, wanted or not
    places: dict[str, int]  # of those that are wanted
    rows: list[int]  # as a spreadsheet numbers them
    columns: dict[str, list[str]]  # a cell for each row
    worksheet: Worksheet | None

    def notation(self, names: Iterable[str]) -> Notation:
        """That of the numbers in these columns."""
        return Notation.of(chain(*(self.columns[name] for name in names)), self.delimiter)

    def number(self, name: str, index: int, notation: Notation) -> float:
        cell = self.columns[name][index]
        try:
            return notation.read(cell)
        except ValueError as error:
            described = self.worksheet and DESCRIBED.fullmatch(cell)
            fault = f"the cell holds {described[1]}, and not a number" if described else error
            raise InputError(f"{self.where(name, self.rows[index])}: {fault}") from None

    def where(self, name: str, row: int) -> str:
        """A cell, for a message."""
        place = self.worksheet.address(self.places[name], row) if self.worksheet else f"row {row}"
        return f"{place}, column {name}"


class SeveralSheetsError(InputError):
    """The caller adds how its user chooses one."""


def read_sheet(path: Path, columns: Sequence[Column], name: str | None = None) -> Sheet:
    """From text, or from a workbook's sheet: that of this `name`, or else that with the columns."""
    data = _read(path)
    if is_workbook(data):
        return _of_workbook(read_worksheets(data, name), columns)
    if name is not None:
        raise InputError(f"is no workbook, so it has no sheet {name!r}")
    text = decode(data)
    if not text or text.isspace():
        raise InputError("is empty")
    if text.count("\n") > 10 * MOST_ROWS:
        raise InputError(_too_many_rows())
    if max(map(len, text.split("\n"))) > MOST_LINE:
        raise InputError(f"has a line of over {MOST_LINE:,} characters, so it is no table")
    try:
        layout, below = text_layout(text, columns)
        body = Body(layout, columns)
    except MissingColumnError as error:
        if error.for_its_unit or is_unicode(data) or error.column.sought.isascii():
            raise
        raise InputError(f"{error} The file {NOT_UNICODE}") from None
    return _filled(body, below, None)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"is over {MOST_BYTES // 10**6} MB; keep only the columns that are needed")
    return data


def _of_workbook(worksheets: Sequence[Worksheet], columns: Sequence[Column]) -> Sheet:
    found: dict[str, Sheet] = {}
    faults: list[tuple[Worksheet, InputError]] = []
    for worksheet in (worksheet for worksheet in worksheets if worksheet.text.strip('"\t\n')):
        try:
            layout, below = grid_layout(worksheet.text, DELIMITER, columns)
            found[worksheet.name] = _filled(Body(layout, columns), below, worksheet)
        except InputError as error:
            error.args = (f"sheet {worksheet.name!r}: {error}",)
            if not _lacks_the_table(error):
                raise
            faults.append((worksheet, error))
    # Notes may name the columns too.
    names = [n for n, sheet in found.items() if any(map(is_figure, chain(*sheet.columns.values())))]
    if len(names) > 1:
        raise SeveralSheetsError(
            f"the sheets {listed(list(map(repr, names)))} each have the columns"
        )
    if found:
        return found[next(iter(names or found))]
    if not faults:
        raise InputError("is empty")
    raise max(faults, key=lambda fault: _likeness(fault[0], columns))[1]


def _lacks_the_table(error: InputError) -> bool:
    """Any other fault is in a sheet that has the columns, and another must not be taken for it."""
    missing = isinstance(error, MissingColumnError) and not error.for_its_unit
    return missing or isinstance(error, NoNumbersError)


def _likeness(worksheet: Worksheet, columns: Sequence[Column]) -> tuple[int, int]:
    """How likely it is the one that was meant: by the columns that it names, and then its size."""
    named = sum(bool(find_headers(worksheet.text, [column], DELIMITER)) for column in columns)
    return named, worksheet.text.count("\n")


def _filled(body: Body, below: Iterable[Row], worksheet: Worksheet | None) -> Sheet:
    numbers: list[int] = []
    columns: dict[str, list[str]] = {name: [] for name in body.places}
    for row, cells in body.pick(below):
        if worksheet and not any(cells.values()) and not any(map(is_figure, row.cells)):
            continue  # A note beside the table.
        if len(numbers) == MOST_ROWS:
            raise InputError(_too_many_rows())
        numbers.append(row.number)
        for name, cell in cells.items():
            columns[name].append(cell)
    body.finish()
    layout = body.layout
    return Sheet(layout.delimiter, len(layout.headings), body.places, numbers, columns, worksheet)


def _too_many_rows() -> str:
    return f"has over {MOST_ROWS:,} rows; keep those that matter most"
