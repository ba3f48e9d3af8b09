"""The data files that a study file's empirical inputs name."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError, MrmError
from mrm_dist.importing.observations import read_observations
from mrm_dist.store.paths import database_of
from mrm_dist.store.reader import read
from mrm_dist.tables.header import Column
from mrm_dist.text import keyword, shown

_log = logging.getLogger(__name__)


def with_values(name: str, table: dict[str, Any], study: Path) -> dict[str, Any]:
    """An input's table, with the values of its data file, if it names one, in place of that."""
    where, rest = f"inputs.{name}", dict(table)
    source = {key: rest.pop(key) for key in ("file", "column", "sheet") if key in rest}
    if keyword(table["distribution"]) != "empirical" or not source:
        return table
    for key, value in source.items():
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise InputError(f"{where}.{key} must be text in quotes, got {shown(value)}")
    if "values" in rest or "file" not in source:
        raise InputError(f"{where} takes either values, or file and column")
    path = study.parent / source["file"]
    if not path.exists() and (values := _stored_values(name, study)):
        _log.warning("%s is gone, so %s keeps the values stored in the study.", path, where)
        return rest | {"values": values}
    column = Column(name, source.get("column"), table.get("unit"))
    try:
        values = read_observations(path, column, source.get("sheet"))
    except InputError as error:
        raise InputError(f"{where}.file: {error}") from None
    return rest | {"values": values}


def _stored_values(name: str, study: Path) -> list[float] | None:
    with suppress(MrmError), read(database_of(study)) as reader:
        table = reader.header().problem["inputs"].get(name, {})
        if table.get("distribution") == "empirical":
            return list(table["values"])
    return None
