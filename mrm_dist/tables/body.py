"""Where a table's body begins, and the wanted cells of each of its rows."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile, islice

from mrm_dist.errors import InputError, listed
from mrm_dist.tables.header import Column, MissingColumnError, find_headers, key, places, split_unit
from mrm_dist.tables.layout import Aligner, Layout, fits, layout_of
from mrm_dist.tables.rows import BLANKS, Row, holds_data, is_figure, rows, split
from mrm_dist.tables.workbook import DESCRIBED

LACKING = ("", "nan", "-nan", "na", "n/a", "#n/a")  # as pandas, NumPy, R and spreadsheets say it

_POSITION = re.compile(r"#[1-9][0-9]{0,5}")
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|somme):?")
_STATISTICS = re.compile(r"(?i)(mean|average|median|st(d|d?\.? ?dev)\.?|standard deviation):?")
_NO_UNIT = ("", "-", "–", "1")


class NoNumbersError(InputError):
    """A sheet holds only words."""


def text_layout(text: str, columns: Sequence[Column]) -> tuple[Layout, Iterator[Row]]:
    """And the rows below the header. Headings such as "#2" count columns, and pass over any."""
    return _by_position(text) if _are_numbered(columns) else _by_header(text, columns)


def grid_layout(
    text: str, delimiter: str, columns: Sequence[Column]
) -> tuple[Layout, Iterator[Row]]:
    """As `text_layout`, for a sheet of a workbook, in which no cell can have shifted."""
    if _are_numbered(columns):
        if (first := next(filter(_has_figure, rows(text, delimiter)), None)) is None:
            raise NoNumbersError("has no row of numbers")
        headings, above = _numbered(len(first.cells)), first.number - 1
    else:
        if not (headers := find_headers(text, columns, delimiter)):
            raise _no_header(text, delimiter, columns)
        below = _below(headers[0].row.number, rows(text, delimiter))
        first = next(filter(_has_figure, below), None)
        # A title may name a column too.
        above, headings, _ = max(h.row for h in headers if not first or h.row.number < first.number)
    return Layout(delimiter, headings, strict=False), _below(above, rows(text, delimiter))


def _are_numbered(columns: Sequence[Column]) -> bool:
    return all(_POSITION.fullmatch(column.heading or "") for column in columns if column.needed)


def _numbered(count: int) -> list[str]:
    return [f"#{place}" for place in range(1, count + 1)]


def _has_figure(row: Row) -> bool:
    return any(map(is_figure, row.cells))


def _no_header(text: str, delimiter: str, columns: Sequence[Column]) -> MissingColumnError:
    """It shows the lines above the first of numbers, since one of those may be the header."""
    needed = [column for column in columns if column.needed]
    top = list(islice(rows(text, delimiter), 200))
    first = next((index for index, row in enumerate(top) if _is_mostly_figures(row.line)), 0)
    lines = [f"`{' '.join(row.line.split())[:500]}`" for row in top[max(0, first - 2) : first or 1]]
    found = f"; {'above its numbers it has' if first else 'it begins'} {listed(lines)}"
    names = ", ".join(column.sought for column in needed)
    return MissingColumnError(
        needed[0], f"has no header row that names {names}{found * bool(top)}."
    )


def _is_mostly_figures(line: str) -> bool:
    words = re.findall(r'[^,;|\s"]+', line)
    return 2 * sum(map(is_figure, words)) > len(words)


def _by_header(text: str, columns: Sequence[Column]) -> tuple[Layout, Iterator[Row]]:
    if not (headers := find_headers(text, columns)):
        raise _no_header(text, BLANKS, columns)
    header, later = headers[0], {other.row.number for other in headers}
    below = _below(header.row.number, rows(text, header.delimiter))
    first = next((row for row in below if row.number not in later and holds_data(row)), None)
    if first is None:
        layout = Layout(header.delimiter, header.row.cells, strict=False)
        return layout, _below(header.row.number, rows(text, header.delimiter))
    # A title or a comment may name the columns too.
    rivals = [h for h in headers if h.row.number < first.number and fits(h, first.line)]
    if len({tuple(rival.row.cells) for rival in rivals}) > 1:
        numbers = " and ".join(str(rival.row.number) for rival in rivals)
        raise InputError(f"rows {numbers} could each be the header; keep one")
    header = rivals[-1] if rivals else header
    layout = layout_of(header, first.line)
    return layout, _below(header.row.number, rows(text, layout.delimiter))


def _below(number: int, found: Iterator[Row]) -> Iterator[Row]:
    return dropwhile(lambda row: row.number <= number, found)


def _by_position(text: str) -> tuple[Layout, Iterator[Row]]:
    if (first := next(filter(holds_data, rows(text, BLANKS)), None)) is None:
        raise InputError("has no row of numbers")
    line = first.line.strip()
    if re.fullmatch(r"[-−]?\d+,\d+", line):
        raise InputError(f"row {first.number}: {line!r} may be one number or two; add a header")
    commas = "," in line and not re.search(r"\d +[-−\d]", line)
    delimiter = next((mark for mark in ";\t|" if mark in line), "," if commas else BLANKS)
    headings = _numbered(len(split(first.line, delimiter)))
    body = dropwhile(lambda row: not holds_data(row), rows(text, delimiter))
    return Layout(delimiter, headings, strict=True), body


class Body:
    """Takes a table's rows in order, in any number of parts."""

    def __init__(self, layout: Layout, columns: Sequence[Column]) -> None:
        self.layout = layout
        self.places = places(layout.headings, columns)
        self._needed = [column for column in columns if column.needed]
        self._units: dict[str, re.Pattern[str]] = {}
        for column in (column for column in columns if column.name in self.places):
            heading = split_unit(layout.headings[self.places[column.name]])
            _check_unit(column, heading)
            if suffix := _as_suffix(heading[1] or column.unit or ""):
                self._units[column.name] = suffix
        self._aligner = Aligner(layout, self.places)
        self._seen, self._picked = 0, 0
        self._last = deque[Row](maxlen=6)

    def pick(self, found: Iterable[Row]) -> Iterator[tuple[Row, dict[str, str]]]:
        """Each row of data, with its wanted cells by name."""
        for row in found:
            # A table that is printed in pages repeats its header.
            if self._aligner.is_comment(row) or row.cells == self.layout.headings:
                continue
            self._aligner.check(row)
            self._seen += 1
            size = len(row.cells)
            cells = {name: row.cells[at] if at < size else "" for name, at in self.places.items()}
            if self._seen == 1 and _gives_units(row, cells, self._needed):
                continue
            if _label(row, _TOTALS):
                continue
            if self._picked:
                self._last.append(row)
            self._picked += 1
            for name, suffix in self._units.items():
                cells[name] = suffix.sub("", cells[name])
            yield row, cells

    def finish(self) -> None:
        self._aligner.finish()
        for row in self._last:
            if label := _label(row, _STATISTICS):
                raise InputError(
                    f"row {row.number} is labelled {label!r}, and may only sum up the others; "
                    "delete it, or label it otherwise"
                )


def _label(row: Row, words: re.Pattern[str]) -> str | None:
    """Its first cell that holds something, if that is one of these words."""
    first = next(filter(None, row.cells))
    return first if words.fullmatch(first) else None


def _gives_units(row: Row, cells: dict[str, str], columns: Sequence[Column]) -> bool:
    """Whether this row, the first, holds units. A lone word could as well be a bad value."""
    units = {c: cells[c.name].strip("()[]") for c in columns if cells[c.name]}
    if not units or any(not re.match(r"[^\W\d]|[%°]|[-–]$", unit) for unit in units.values()):
        return False
    if any(
        key(unit) in (*LACKING, "inf") or DESCRIBED.fullmatch(f"[{unit}]")
        for unit in units.values()
    ):
        return False
    bare = [unit for c, unit in units.items() if unit == cells[c.name] != c.unit]
    alone = _has_figure(row) or sum(map(bool, row.cells)) == 1
    if len(units) == 1 and alone and bare and bare[0] not in _NO_UNIT:
        return False
    for column, unit in units.items():
        _check_unit(column, (column.name, unit))
    return True


def _as_suffix(unit: str) -> re.Pattern[str] | None:
    """A cell may repeat its column's unit after the number. Any other would need converting."""
    if unit in _NO_UNIT or not re.match(r"(?![deq][-+\d])[^\W\d]|[%°]", unit, re.IGNORECASE):
        return None
    return re.compile(rf"(?<=\d)\s?{re.escape(unit)}$")


def _check_unit(column: Column, heading: tuple[str, str | None]) -> None:
    """A user who has named the heading has seen its unit."""
    name, unit = heading
    if column.heading or not column.unit or unit is None or unit in _NO_UNIT:
        return
    written, declared = (
        key(text).replace(" ", "").replace("^", "") for text in (unit, column.unit)
    )
    if key(name) == key(column.name) and written != declared:
        raise MissingColumnError(
            column,
            f"the column {name} is in {unit}, but the study has it in {column.unit}, and nothing "
            "is converted. If these are the same unit, name the heading to say so.",
            for_its_unit=True,
        )
