"""Lining up a table's cells with its headings. Whatever could shift a column is refused."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from mrm_dist.errors import InputError
from mrm_dist.tables.header import HeaderRow
from mrm_dist.tables.rows import BLANKS, DELIMITERS, MARK, Row, is_figure, split

_DAKOTA = ["eval_id", "interface"]  # Neither its headings nor its cells have blanks.
_NO_NUMBER = ("nan", "na", "inf", "-inf")
_BY_COMMAS = "put quotes around text that has blanks, or separate the cells by commas"


@dataclass(frozen=True)
class Layout:
    """Where `strict`, every row has a cell for each heading. Elsewhere notes may be left off."""

    delimiter: str
    headings: list[str]
    strict: bool
    row_names: bool = False


def layout_of(header: HeaderRow, first: str) -> Layout:
    """`first` is the first line of data."""
    headings, line = header.row.cells, header.row.line
    own = header.delimiter if len(headings) > 1 else BLANKS  # Or a decimal comma would split.
    cells, marked = split(first, own), bool(MARK.match(line))
    if len(cells) == len(headings) + 1 and _is_from_r(line, first, own):
        return Layout(own, ["", *headings], strict=True, row_names=True)
    if own != BLANKS and len(cells) > 1:
        if marked and not headings[0]:  # The mark heads a column of row numbers, or none.
            return Layout(own, headings[len(cells) < len(headings) :], strict=True)
        return Layout(own, headings, strict=False)
    # NumPy writes a header as it is given, whatever separates the numbers.
    for delimiter in (own, *DELIMITERS):
        found = split(first, delimiter)
        if len(found) == len(headings) and not found[0].endswith((",", ";")):
            return Layout(delimiter, headings, strict=True)
    aligned = re.split(r"\s{2,}|\t", (MARK.sub("", line, count=1) if marked else line).strip())
    return Layout(own, aligned if len(aligned) == len(cells) > 1 else headings, strict=True)


def fits(header: HeaderRow, first: str) -> bool:
    layout = layout_of(header, first)
    return len(split(first, layout.delimiter)) == len(layout.headings)


def _is_from_r(header: str, first: str, delimiter: str) -> bool:
    """`write.table` puts a quoted name before each row, with no heading, and quotes no number."""
    quoted = header.count('"') == 2 * len(split(header, delimiter))
    return quoted and first.startswith('"') and first.count('"') < header.count('"') + 2


class Aligner:
    """Checks each row against the layout, and at the end what only all of them can show."""

    def __init__(self, layout: Layout, places: dict[str, int]) -> None:
        self._layout = layout
        self._places = places
        self._width = max(place for place, heading in enumerate(layout.headings) if heading) + 1
        self._shortest: Row | None = None
        self._longest = 0
        self._last_number = max(places.values())  # the last column known to be no mere note
        pairs = _pairs(layout, places.values())
        self._suspects = _suspects(pairs, len(layout.headings), places.values())
        # A heading of two words could also hide a first column of row numbers that has none.
        self._count_starts = {0, 1} if pairs and 0 in places.values() else set()
        self._rows = 0

    def is_comment(self, row: Row) -> bool:
        """Between delimiters, `#7` may also be a run's label, and `#` a cell of its own."""
        if not (mark := MARK.match(row.line)):
            return False
        spaced = row.line[mark.end() :].startswith(" ")
        return self._layout.strict or spaced or len(row.cells) == 1

    def check(self, row: Row) -> None:
        cells, layout = row.cells, self._layout
        size = len(layout.headings)
        if len(cells) != size if layout.strict else any(cells[size:]):
            raise InputError(f"{self._mismatch(row)}; {self._remedy(len(cells) > size)}")
        if layout.row_names and not row.line.startswith('"'):
            raise InputError(f"{self._mismatch(row)}, and no row name in quotes as the others do")
        self._longest = max(self._longest, len(cells))
        if len(cells) < (len(self._shortest.cells) if self._shortest else self._width):
            self._shortest = row
        for place in range(min(len(cells), self._width) - 1, self._last_number, -1):
            if is_figure(cells[place]):
                self._last_number = place
                break
        if self._count_starts:
            self._count_starts = {n for n in self._count_starts if cells[0] == str(n + self._rows)}
        self._rows += 1
        for place in self._suspects:
            if _may_be_part(cells[place], row.line):
                raise InputError(
                    f"row {row.number}: {cells[place]!r} may be part of a cell of several words, "
                    f"as may some headings, and that would shift the columns; {_BY_COMMAS}"
                )

    def finish(self) -> None:
        if self._count_starts and self._rows > 1:
            raise InputError(
                f"the first column counts the rows, so {self._layout.headings[0]} may not be its "
                f"heading; {_BY_COMMAS}"
            )
        if self._shortest is not None:
            self._check_short(self._shortest)

    def _check_short(self, row: Row) -> None:
        """It is safe only if what it leaves off is notes, and no heading can have been split."""
        if cut := [name for name, place in self._places.items() if place >= len(row.cells)]:
            raise InputError(
                f"row {row.number}, column {cut[0]}: the cell is empty, or another is missing; "
                f"{self._mismatch(row)}"
            )
        leading = max(self._places.values()) == len(self._places) - 1
        if len(row.cells) <= self._last_number or not (leading or self._longest >= self._width):
            raise InputError(f"{self._mismatch(row)}; {self._remedy(too_many=False)}")

    def _mismatch(self, row: Row) -> str:
        size = len(self._layout.headings) - self._layout.row_names
        return f"row {row.number} has {len(row.cells)} cells, and the header has {size}"

    def _remedy(self, too_many: bool) -> str:
        advice = "give every column one heading, and every row a cell in each"
        if self._layout.delimiter == BLANKS:
            return f"{advice}; {_BY_COMMAS}"
        if too_many and self._layout.delimiter == ",":
            return f"{advice}; with decimal commas, separate the cells by semicolons"
        return advice


def _pairs(layout: Layout, wanted: Collection[int]) -> list[int]:
    """Where two headings that are not wanted could be the words of one."""
    if layout.delimiter != BLANKS or layout.headings[:2] == _DAKOTA or layout.row_names:
        return []
    if layout.headings[0] == "#1":  # The user has counted the columns.
        return []
    others = sorted(set(range(len(layout.headings))).difference(wanted))
    return [place for place, following in pairwise(others) if following == place + 1]


def _suspects(pairs: list[int], size: int, wanted: Collection[int]) -> list[int]:
    """The columns where a cell of two words could hide a heading of two words.

    The counts would then agree, and any wanted column between the two would be shifted.
    """
    if not pairs:
        return []
    after = min((place for place in wanted if place > pairs[0]), default=size)
    before = max((place for place in wanted if place < pairs[-1]), default=-1)
    return [p for p in range(size) if p not in wanted and not before <= p <= after]


def _may_be_part(cell: str, line: str) -> bool:
    """Whether it is a word with just one space between it and a neighbour."""
    if is_figure(cell) or cell.lower() in _NO_NUMBER:
        return False
    word = re.escape(cell)
    return re.search(rf"\S {word}(?!\S)|(?<!\S){word} \S", line) is not None
