"""The numbers under a key of a JSON file, such as cases[1].gap or cases[*].gap."""

import contextlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mrm_dist.errors import InputError, listed
from mrm_dist.tables.numbers import read_number
from mrm_dist.text import decode, shown

MOST_BYTES = 50_000_000
MOST_ITEMS = 3_000_000  # A short one, such as [], takes twenty times its size in memory.

_STEP = re.compile(
    r"""\[ \s* (?: (?P<index> -?[0-9]{1,9} ) | "(?P<double> [^"]+ )" | '(?P<single> [^']+ )' | \* )
        \s* ]
      | (?: ^ | \. ) (?: \* (?= [.\[] | $ ) | (?P<name> [^.\[\]]+ ) )""",
    re.VERBOSE,
)
_BLANKS = re.compile(r"\s*")
# A string, and then what JSON that was printed by hand may have: a comment, a fence, a last comma.
_LAX = re.compile(r'("(?:[^"\\]|\\.)*+"?)|(?://|#|```).*|,(?=\s*+[]}])')
_TWICE = object()  # the value of a name that an object has twice, with different values

Step = str | int | None  # a name, an index, or every item


@dataclass(frozen=True)
class JsonKey:
    text: str
    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, key: str, text: str) -> Self:
        """`key` is the study file's, for messages."""
        found = list(_STEP.finditer(text))
        if not found or "".join(step[0] for step in found) != text:
            raise InputError(
                f"{key}: {text!r} is no path into JSON; write one such as 'cases[1].gap', "
                """'cases[*].gap' or '["gap [mm]"]'"""
            )
        steps = (
            int(step["index"])
            if step["index"]
            else step["name"] or step["double"] or step["single"]
            for step in found
        )
        return cls(text, tuple(steps))

    def read(self, path: Path) -> list[float]:
        """From each record in turn, if the file has a list or lines of them; or `ValueError`."""
        try:
            text = _read(path)
            try:
                return self._values(text)
            except json.JSONDecodeError:
                return self._values(_LAX.sub(lambda found: found[1] or " " * len(found[0]), text))
        except json.JSONDecodeError as error:
            raise ValueError(f"the JSON is invalid or cut off: {error}") from None
        except RecursionError:
            raise ValueError("the JSON is nested too deeply") from None

    def _values(self, text: str) -> list[float]:
        values: list[float] = []
        for document in _documents(text):
            records = isinstance(document, list) and isinstance(self.steps[0], str)
            values += _numbers(document, (None, *self.steps) if records else self.steps, "")
        return values


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES or sum(map(data.count, b",[{\n")) > MOST_ITEMS:
        raise ValueError(
            f"the JSON is past the limit of {MOST_BYTES // 10**6} MB or {MOST_ITEMS:,} items and "
            "lines; read a long series with column or pattern, which have none"
        )
    return decode(data)


def _documents(text: str) -> Iterator[object]:
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_object)
    position = 0
    while (blanks := _BLANKS.match(text, position)) and blanks.end() < len(text):
        document, position = decoder.raw_decode(text, blanks.end())
        yield document


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found = dict(pairs)
    if len(found) < len(pairs):
        found |= {name: _TWICE for name, value in pairs if found[name] != value}
    return found


def _numbers(value: object, steps: tuple[Step, ...], where: str) -> Iterator[float]:
    if value is _TWICE:
        raise ValueError(f"{where} is given twice, with different values")
    if not steps and not isinstance(value, list):
        yield _number(value, where)
        return
    step, rest = steps[0] if steps else None, steps[1:]
    # A name may have dots in it.
    while isinstance(value, dict) and isinstance(step, str) and step not in value and rest:
        step, rest = f"{step}.{rest[0]}", rest[1:]
    if isinstance(value, list) and step is None:
        for index, item in enumerate(value):
            yield from _numbers(item, rest, f"{where}[{index}]")
    elif isinstance(value, list) and isinstance(step, int) and -len(value) <= step < len(value):
        yield from _numbers(value[step], rest, f"{where}[{step}]")
    elif isinstance(value, dict) and (step is None or step in value):
        for name in value if step is None else [step]:
            yield from _numbers(value[name], rest, f"{where}.{name}".removeprefix("."))
    else:
        wanted = (
            f"key {steps[0]!r}"
            if isinstance(step, str)
            else f"item [{'*' if step is None else step}]"
        )
        raise ValueError(f"{where or 'the JSON'} has no {wanted}; {_described(value)}")


def _number(value: object, where: str) -> float:
    if isinstance(value, float | bool) and not math.isnan(value):
        return float(value)
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return read_number(value)
    raise ValueError(f"{where} is not a number; {_described(value)}")


def _described(value: object) -> str:
    if isinstance(value, dict) and value:
        return f"it has the keys {listed(list(value))}"
    if isinstance(value, list) and value:
        return f"it is a list, from [0] to [{len(value) - 1}], and [*] takes every item"
    return f"it is {shown(value)}"
