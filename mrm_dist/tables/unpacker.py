"""The process that turns a workbook's sheets into tab-separated text, under a cap on memory.

A few kilobytes can describe billions of cells, and a library in Rust aborts where it cannot
allocate. It is run by its path and imports nothing of the package, so that it starts quickly.

    arguments   the workbook, a temporary folder, and perhaps the one sheet that is wanted
    output      JSON, with "names" and "sheets", or else with "too_large" or "unreadable"
"""

import contextlib
import csv
import datetime
import functools
import io
import json
import math
import re
import resource
import sys
import zipfile
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

MOST_UNPACKED = 250_000_000  # bytes
MOST_CELLS = 10_000_000  # from each sheet's A1 to its last row and column
MOST_MEMORY = 1_500_000_000  # bytes
_TOO_MANY_CELLS = f"spans over {MOST_CELLS:,} cells, which is the limit"

Grid = list[list[object]]
Sheets = dict[str, Callable[[], Grid]]

# Calamine gives an error as an empty cell, which could pass for the end of a column. So errors,
# and formulas that have no stored value, are made text before it sees them.
_FORMULA = rb"<f\b[^<>]*+(?:(?<=/)>|>[^<]*+</f>)"
_XLSX_ERROR = re.compile(rb"""\st=["']e["']([^<>]*+>(?:%s)?)<v>([^<]*+)""" % _FORMULA)
_XLSX_UNSTORED = re.compile(
    rb"""<c( r="\w+")(?![^<>]*t="str")[^<>]*+>%s(?:<v ?/>|<v></v>)?</c>""" % _FORMULA
)
_ODS_ERROR = re.compile(
    rb"<table:table-cell\b([^<>]*+)(?<!/)>\s*+<text:p>(#[A-Z/0]+[!?]|#N/A|Err:\d+)</text:p>"
)
_REPEATS = re.compile(rb' table:number-columns-repeated="\d+"')


class LimitError(Exception):
    """Its message ends a sentence about the file."""


def _with_errors_as_text(xml: bytes) -> bytes:
    def ods_cell(found: re.Match[bytes]) -> bytes:
        cell = b'<table:table-cell%s office:value-type="string"><text:p>[the error %s]</text:p>'
        return cell % (b"".join(_REPEATS.findall(found[1])), found[2])

    xml = _XLSX_ERROR.sub(rb' t="str"\1<v>[the error \2]', xml)
    xml = _XLSX_UNSTORED.sub(rb'<c\1 t="str"><v>[a formula with no stored value]</v></c>', xml)
    return _ODS_ERROR.sub(ods_cell, xml)


def _zipped_sheets(path: Path, folder: Path) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with zipfile.ZipFile(path) as given, zipfile.ZipFile(folder / "workbook", "w") as copy:
        if (size := sum(part.file_size for part in given.infolist())) > MOST_UNPACKED:
            raise LimitError(
                f"unpacks to {size / 1e6:,.0f} MB, and the limit is {MOST_UNPACKED // 10**6} MB"
            )
        for part in given.infolist():
            with given.open(part) as file:
                content = file.read(part.file_size)
            is_xml = part.filename.endswith(".xml")
            copy.writestr(part.filename, _with_errors_as_text(content) if is_xml else content)
    book = CalamineWorkbook.from_path(folder / "workbook")

    def grid(name: str) -> Grid:
        sheet = book.get_sheet_by_name(name)
        if sheet.end is None:
            return []
        _check_cells((sheet.end[0] + 1) * (sheet.end[1] + 1))
        return [list(row) for row in sheet.to_python(skip_empty_area=False)]

    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: functools.partial(grid, name) for name in names}


def _binary_sheets(path: Path) -> Sheets:
    """Those of an .xls file, whose errors only xlrd tells from empty cells."""
    import xlrd

    book = xlrd.open_workbook(path, logfile=sys.stderr, on_demand=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return f"[the error {xlrd.error_text_from_code.get(cell.value)}]"
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError, ValueError):
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            return "[a date]"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def grid(name: str) -> Grid:
        sheet = book.sheet_by_name(name)
        _check_cells(sheet.nrows * sheet.ncols)
        return [list(map(value, row)) for row in sheet.get_rows()]

    return {name: functools.partial(grid, name) for name in book.sheet_names()}


def _check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise LimitError(_TOO_MANY_CELLS)


def _as_text(value: object) -> str:
    """A number has no decimal mark, so that cells of text have no say in how it is read."""
    if isinstance(value, float) and math.isfinite(value):
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        spelt = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else spelt
    if isinstance(value, datetime.date):
        return f"[the date {value:%Y-%m-%d}]"
    if isinstance(value, datetime.time | datetime.timedelta):
        return "[a time]"
    return " ".join(str(value).split())


def _as_table(grid: Grid) -> tuple[int, str]:
    """The first column in use, from 0, and the cells from there on."""
    columns = range(len(grid[0]) if grid else 0)
    first = next((place for place in columns if any(row[place] != "" for row in grid)), 0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_as_text, row[first:]) for row in grid)
    return first, text.getvalue()


def unpack(path: Path, folder: Path, wanted: str | None) -> dict[str, object]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    sheets = _zipped_sheets(path, folder) if zipped else _binary_sheets(path)
    tables, cells = {}, 0
    for name, read in sheets.items():
        if wanted is None or name.strip().casefold() == wanted.strip().casefold():
            grid = read()
            _check_cells(cells := cells + sum(map(len, grid)))
            tables[name] = _as_table(grid)
    return {"names": list(sheets), "sheets": tables}


def main(path: str, folder: str, wanted: str | None = None) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # There may be a lower cap already.
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    try:
        reply = unpack(Path(path), Path(folder), wanted)
    except LimitError as error:
        reply = {"too_large": str(error)}
    except MemoryError:
        raise
    except Exception as error:
        reply = {"unreadable": str(error)[:200] or type(error).__name__}
        if "limit exceeded" in str(error):  # Calamine's own, which is above ours.
            reply = {"too_large": _TOO_MANY_CELLS}
    sys.stdout.write(json.dumps(reply))


if __name__ == "__main__":
    main(*sys.argv[1:])
