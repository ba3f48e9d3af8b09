"""The observed values of an empirical input, from one column of a table."""

import math
from contextlib import suppress
from pathlib import Path

from mrm_dist.errors import InputError, naming
from mrm_dist.tables.header import Column, MissingColumnError
from mrm_dist.tables.sheet import SeveralSheetsError, Sheet, read_sheet


def read_observations(path: Path, column: Column, sheet_name: str | None = None) -> list[float]:
    """A column may end before the others do, but it may have no gap."""
    with naming(path):
        sheet = _sheet(path, column, sheet_name)
        cells, notation = sheet.columns[column.name], sheet.notation([column.name])
        count = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
        if not count:
            raise InputError(f"the column {column.sought} has no values")
        values = [sheet.number(column.name, index, notation) for index in range(count)]
        for row, value in zip(sheet.rows, values, strict=False):
            if not math.isfinite(value):
                raise InputError(f"{sheet.where(column.name, row)}: {value} is not finite")
        return values


def _sheet(path: Path, column: Column, name: str | None) -> Sheet:
    """A table of one column needs no heading."""
    try:
        return read_sheet(path, [column], name)
    except SeveralSheetsError as error:
        raise InputError(f'{error}; choose one with sheet = "NAME"') from None
    except MissingColumnError as error:
        if column.heading is None and not error.for_its_unit:
            with suppress(InputError):
                if (sheet := read_sheet(path, [Column(column.name, "#1")], name)).width == 1:
                    return sheet
        raise InputError(f'{error} Set column = "HEADING", or "#1" for the first') from None
