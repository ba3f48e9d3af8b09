"""From a study file's bytes to its tables, explaining the slips that TOML's messages do not."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.problem.terms import check_counts
from mrm_dist.text import NOT_UNICODE, decode, in_doubt, is_unicode

MOST_BYTES = 1_000_000
MOST_DEPTH = 16  # of brackets, and of the parts of a dotted key; the deepest in use is 4

# By what the line looks like.
_SLIPS = (
    ("^```", "remove this line"),
    ("[“”‘’]", "use straight quotes"),
    ("[−–]", "use a plain hyphen for the minus sign"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and no thousands separator"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5"),
    (r'".*\\', "put text that has backslashes in 'single quotes'"),
    (r"=\s*(?!inf\b|true\b|false\b)([^\W\d]|[<>]|\d+[smhd]\b)", 'put text in "quotes"'),
)
_TEXT = re.compile(
    r"""
      \#.*
    | \"{3} (?: [^"\\] | \\[\s\S] | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    """,
    re.VERBOSE,
)
_TEXT_OR_SPACE = re.compile(rf"{_TEXT.pattern} | \xa0", re.VERBOSE)
_FENCED = re.compile(r"(\s*+)```\w*+(.*)\n```", re.DOTALL)
_BARE = re.compile(r"[A-Za-z0-9_-]+")


def read_toml(path: Path) -> dict[str, Any]:
    data = _read(path)
    text = _as_typed(decode(data))
    _check_depth(text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        fix = NOT_UNICODE if not is_unicode(data) and in_doubt(line.partition("#")[0]) else ""
        fix = f"the file {fix}" if fix else _fix(line)
        raise InputError(f"not valid TOML: {error} in `{line}`{fix and f'; {fix}'}") from None
    except ValueError:  # Python's own limit on an integer's digits
        raise InputError("has a number with thousands of digits") from None
    check_counts(inputs=tables.get("inputs"), outputs=tables.get("outputs"))
    for key, found in () if is_unicode(data) else _texts(tables, ""):
        if in_doubt(found):
            raise InputError(f"{key} may not read {found!r}: the file {NOT_UNICODE}")
    _check_dotted_names(tables)
    return tables


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError("there is no such study file; `mrm init DIR` writes one") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(
            f"is over {MOST_BYTES // 10**6} MB, the limit for a study file; measured data can go "
            'in a file of its own, with file = "data.csv"'
        )
    return data


def _as_typed(text: str) -> str:
    """Without what copying from a web page adds: a code fence, and no-break spaces in the code."""
    if fenced := _FENCED.fullmatch(text.rstrip()):
        text = fenced[1] + fenced[2]
    return _TEXT_OR_SPACE.sub(lambda found: " " if found[0] == "\xa0" else found[0], text)


def _check_depth(text: str) -> None:
    """Beforehand, as the parser recurses on brackets, and is quadratic in a key's parts."""
    code = _TEXT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    depth = dots = 0
    for mark in re.finditer(r"[][{}.,=\n]", code):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        dots = dots + 1 if mark[0] == "." else 0
        if max(depth, dots + 1) > MOST_DEPTH:
            line = code.count("\n", 0, mark.start()) + 1
            raise InputError(f"line {line} is nested over {MOST_DEPTH} deep, which is the limit")


def _fix(line: str) -> str:
    """A name that TOML takes only in quotes is shown in them."""
    named = re.fullmatch(r"(\[\s*(?:in|out)puts\.)([^\"'“‘][^\"]*?)(\s*\])\s*(?:#.*)?", line)
    named = named or re.fullmatch(r"()([^\"'“‘=\[#.][^\"=#.]*?)(\s*=.*)", line)
    if named and not all(map(_BARE.fullmatch, named[2].strip().split("."))):
        return f"put the name in quotes: {named[1]}{_quoted(named[2].strip())}{named[3]}"
    if inner := re.search(r"[{,]\s*([^\s\"'{},=]*[^\x00-\x7f][^\s\"'{},=]*)\s*=", line):
        return f"put the name in quotes: {_quoted(inner[1])}"
    return next((fix for slip, fix in _SLIPS if re.search(slip, line)), "")


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Every name and every text, each with its key."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield f"a name in {key or 'it'}", name
            yield from _texts(item, f"{key}.{name}".lstrip("."))


def _check_dotted_names(tables: dict[str, Any]) -> None:
    """TOML reads `beam.E` as a table E inside a table beam."""
    for part, mark in ("inputs", "distribution"), ("parameters", "range"), ("outputs", "fails_"):
        for path in _paths(tables.get(part)):
            if len(path) > 2 and path[-1].startswith(mark) and "effects" not in path:
                raise _dotted(part, path[:-1], f"[{part}.{{}}]")
    for path in _paths(tables.get("constants")):
        if len(path) > 1:
            raise _dotted("constants", path, "{} = ...")
    for path in _paths(tables.get("outputs")):
        if len(path) > 3 and path[1] == "effects":
            raise _dotted(f"outputs.{path[0]}.effects", path[2:], "{} = ...")


def _paths(table: Any) -> Iterator[list[str]]:
    """The keys that lead to each value."""
    for key, value in table.items() if isinstance(table, dict) else ():
        yield from ([key, *path] for path in _paths(value)) if isinstance(value, dict) else [[key]]


def _dotted(where: str, parts: list[str], spelling: str) -> InputError:
    name = ".".join(parts)
    return InputError(
        f"{where}.{name} is a table inside another; put a name that has a dot in quotes: "
        + spelling.format(_quoted(name))
    )
