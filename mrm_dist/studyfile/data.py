"""The data files that a study file's empirical inputs and kernel densities name."""

import logging
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError, MrmError, naming, prefixed
from mrm_dist.problem.parameters import OBSERVED
from mrm_dist.store.paths import database_of
from mrm_dist.store.reader import read
from mrm_dist.tables.header import Column, MissingColumnError
from mrm_dist.tables.sheet import SeveralSheetsError, Sheet, read_sheet
from mrm_dist.text import keyword, shown

_log = logging.getLogger(__name__)


def with_values(name: str, table: dict[str, Any], study: Path) -> dict[str, Any]:
    """An input's table, with the values of each data file that it names in place of that."""
    if isinstance(parts := table.get("parts"), list):
        return table | {"parts": [_read(name, part, study, i) for i, part in enumerate(parts)]}
    return dict(_read(name, table, study))


def _read(name: str, table: Any, study: Path, part: int | None = None) -> Any:
    if not isinstance(table, dict):
        return table
    where, rest = f"inputs.{name}" + f".parts[{part}]" * (part is not None), dict(table)
    source = {key: rest.pop(key) for key in ("file", "column", "sheet") if key in rest}
    if keyword(str(table.get("distribution"))) not in OBSERVED or not source:
        return table
    for key, value in source.items():
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise InputError(f"{where}.{key} must be text in quotes, got {shown(value)}")
    if "values" in rest or "file" not in source:
        raise InputError(f"{where} takes either values, or file and column")
    path = study.parent / source["file"]
    if not path.exists() and (values := _stored_values(name, part, study)):
        _log.warning("%s is gone, so %s keeps the values stored in the study.", path, where)
        return rest | {"values": values}
    column = Column(name, source.get("column"), table.get("unit"))
    with prefixed(f"{where}.file: "):
        values = read_observations(path, column, source.get("sheet"))
    return rest | {"values": values}


def _stored_values(name: str, part: int | None, study: Path) -> list[float] | None:
    with suppress(MrmError, LookupError), read(database_of(study)) as reader:
        table = reader.header().problem["inputs"][name]
        table = table if part is None else table["parts"][part]
        if table["distribution"] in OBSERVED:
            return list(table["values"])
    return None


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
