"""The current tables, with a column for each field of a record.

A change to those fields needs a migration, and a new `FORMAT`.
"""

from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from sqlalchemy import JSON, Boolean, Column, Float, Integer, MetaData, Table, Text

from mrm_dist.store.records import Header, Record, Run, Step

APPLICATION_ID = int.from_bytes(b"MRMd")  # in the file's header, to tell a study from other files
FORMAT = "0003"  # the latest Alembic revision

_TYPES = {int: Integer, float: Float, bool: Boolean, str: Text, Literal: Text}  # Others are JSON.
_STORED_AS = {"arrival": "rank"}

metadata = MetaData()


def _table(name: str, record: type, key: str | None = None) -> Table:
    columns = (_column(field, hint, field == key) for field, hint in get_type_hints(record).items())
    return Table(name, metadata, *columns)


def _column(field: str, hint: Any, is_key: bool) -> Column[Any]:
    kind, *others = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
    name = _STORED_AS.get(field, field)
    stored: Any = _TYPES.get(get_origin(kind) or kind, JSON(none_as_null=True))
    return Column(name, stored, key=field, primary_key=is_key, nullable=NoneType in others)


study = _table("study", Header)
points = _table("points", Record, key="id")
history = _table("history", Step, key="calls")
runs = _table("runs", Run, key="id")
