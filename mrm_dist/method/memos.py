"""Dataclasses as plain data that a study can store, and back again by their annotations."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np


def to_data(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: to_data(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: to_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(to_data, value)]
    return value.tolist() if isinstance(value, np.ndarray) else value


def from_data(kind: Any, data: Any) -> Any:
    """An earlier format may have stored other fields. The only union it knows is `kind | None`."""
    origin, inner = get_origin(kind), get_args(kind)
    if data is None:
        return None
    if isinstance(kind, type) and is_dataclass(kind):
        stored = (own for own in fields(kind) if own.name in data)
        return kind(**{own.name: from_data(own.type, data[own.name]) for own in stored})
    if origin is UnionType:
        return from_data(inner[0], data)
    if origin is Sequence:
        return [from_data(inner[0], item) for item in data]
    if origin is Mapping:
        return {key: from_data(inner[1], item) for key, item in data.items()}
    return np.array(data) if origin is np.ndarray else tuple(data) if origin is tuple else data
