"""Finding a table's header, and the wanted columns among its headings."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from mrm_dist.errors import InputError, listed, nearest
from mrm_dist.tables.rows import BLANKS, DELIMITERS, MARK, QUOTED, Row, is_figure, rows, unquoted
from mrm_dist.text import printable

_WITHIN_ROWS, _WITHIN_CHARACTERS = 200, 300_000
_UNIT = r"\((?:[^()]|\([^()]{0,40}\)){0,40}\)|\[[^\[\]]{0,40}\]"


@dataclass(frozen=True)
class Column:
    """One to look for. Its `heading`, if the user has given one, is sought in place of its name."""

    name: str
    heading: str | None = None
    unit: str | None = None
    needed: bool = True

    @property
    def sought(self) -> str:
        return self.name if self.heading is None else self.heading


@dataclass(frozen=True)
class HeaderRow:
    delimiter: str
    row: Row  # Its cells are the headings, with no comment mark.


def find_headers(
    text: str, columns: Sequence[Column], delimiters: str = DELIMITERS
) -> list[HeaderRow]:
    """The rows near the top that name most of the columns, under one delimiter."""
    wanted = {key(column.sought) for column in columns if column.needed}
    best: list[HeaderRow] = []
    most = 0
    for delimiter in delimiters:
        for row in _top_rows(text, delimiter):
            headings = _headings(row, delimiter, wanted)
            count = len(wanted & {form for cell in headings for form in _forms(cell)})
            if count > most and _may_be_header(headings):
                best, most = [], count
            if count and count == most and (not best or best[0].delimiter == delimiter):
                best.append(HeaderRow(delimiter, row._replace(cells=headings)))
    return best


def places(headings: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """By name. The very name wins over one in another case, and that over one with a unit."""
    taken = {column.sought for column in columns}
    keys = {key(name) for name in taken}
    exact, alike, with_unit = (defaultdict[str, list[int]](list) for _ in range(3))
    for place, heading in enumerate(headings):
        exact[heading].append(place)
        if heading not in taken:
            alike[key(heading)].append(place)
        if key(heading) not in keys:
            bare = split_unit(heading)[0]
            with_unit[bare].append(place)
            with_unit[f"\0{key(bare)}"].append(place)
    found: dict[int, str] = {}
    for column in sorted(columns, key=lambda column: column.heading is None):
        name = column.sought
        options = exact[name] or alike[key(name)] or with_unit[name] or with_unit[f"\0{key(name)}"]
        if len(options) > 1:
            raise InputError(f"the header has more than one column that could be {name}; keep one")
        if options and options[0] not in found:
            found[options[0]] = column.name
        elif options and column.needed:
            raise InputError(
                f"{found[options[0]]} and {column.name} would both be read from the column "
                f"{headings[options[0]]!r}; give each its own"
            )
        elif column.needed:
            spare = [cell for cell in headings if cell and not keys & _forms(cell)]
            raise MissingColumnError(column, _lacks(name, spare))
    return {name: place for place, name in found.items()}


class MissingColumnError(InputError):
    """The caller adds how its user names another heading."""

    def __init__(self, column: Column, message: str, *, for_its_unit: bool = False) -> None:
        super().__init__(message)
        self.column = column
        self.for_its_unit = for_its_unit


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading such as `R (MPa)` or `R [MPa]`, as its name and its unit."""
    plain = heading.translate(str.maketrans("（）［］", "()[]"))
    if found := re.search(rf"(?:{_UNIT})\Z", plain[-100:]):
        return plain.removesuffix(found[0]).strip(), found[0][1:-1].strip()
    return heading, None


def key(name: str) -> str:
    """What counts in a name. An export spells out control codes, and may add an apostrophe."""
    plain = unicodedata.normalize("NFKC", printable(name.strip()).lstrip("'\ufeff"))
    return " ".join(plain.casefold().split())


def _forms(heading: str) -> set[str]:
    return {key(heading), key(split_unit(heading)[0])}


def _top_rows(text: str, delimiter: str) -> Iterator[Row]:
    with suppress(InputError):  # A wrong delimiter may make nonsense of the quotes.
        yield from islice(rows(text[:_WITHIN_CHARACTERS], delimiter), _WITHIN_ROWS)


def _headings(row: Row, delimiter: str, wanted: set[str]) -> list[str]:
    mark = None if _forms(row.cells[0]) & wanted else MARK.match(row.cells[0])
    if delimiter != BLANKS:
        return [unquoted(row.cells[0][mark.end() :].strip()), *row.cells[1:]] if mark else row.cells
    phrases = (re.escape(name) for name in sorted(wanted, key=len, reverse=True) if " " in name)
    heading = rf"(?i)(?:{'|'.join([QUOTED, *phrases])}|\S+)(?:\s*(?:{_UNIT}))?(?!\S)"
    line = MARK.sub("", row.line, count=1) if mark else row.line
    return [unquoted(cell) for cell in re.findall(heading, line)]


def _may_be_header(headings: list[str]) -> bool:
    """Numbers alone are data, unless they are 0, 1, 2, ... as pandas names an array's columns."""
    filled = [cell for cell in headings if cell]
    return not all(map(is_figure, filled)) or filled == [str(n) for n in range(len(filled))]


def _lacks(name: str, spare: list[str]) -> str:
    meant = nearest(name, spare)
    hint = f"; did you mean {meant!r}? It" if meant else "; it"
    return f"the header has no column {name}" + (f"{hint} has {listed(spare)}." if spare else ".")
