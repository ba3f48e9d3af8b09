"""The numbers in one column of a table of any length, a block at a time."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from mrm_dist.errors import InputError
from mrm_dist.tables.body import LACKING, Body, text_layout
from mrm_dist.tables.header import Column
from mrm_dist.tables.notation import Notation
from mrm_dist.tables.numbers import looks_cut
from mrm_dist.tables.rows import BLANKS, Row, is_figure, rows, split
from mrm_dist.tables.sheet import MOST_LINE, read_sheet
from mrm_dist.tables.workbook import is_workbook
from mrm_dist.text import open_text

BLOCK_CHARACTERS = 300_000
_PLAIN = b"0123456789.eE+- \t\n"
_WORD = re.compile(r"[^\W\d]\w*")


def read_column(path: Path, heading: str, sheet: str | None = None) -> Iterator[list[float]]:
    """`InputError` for a cell that is no number, and for a last row that seems cut off."""
    column = Column(heading, heading)
    with path.open("rb") as file:
        whole = sheet is not None or is_workbook(file.read(4))
    if whole:
        found = read_sheet(path, [column], sheet)
        notation = found.notation([heading])
        yield [found.number(heading, index, notation) for index in range(len(found.rows))]
        return
    with open_text(path) as text:
        blocks = _blocks(text)
        if not (head := next(blocks, "")).strip():
            raise InputError("is empty")
        layout, below = text_layout(head, [column])
        stream = _Stream(body := Body(layout, [column]), heading)
        yield stream.read_rows(below, head)
        for block in blocks:
            yield stream.read_block(block)
        body.finish()


def _blocks(text: TextIO) -> Iterator[str]:
    """Of whole rows, where a cell in quotes may have several lines."""
    while block := text.read(BLOCK_CHARACTERS):
        block += (line := text.readline(MOST_LINE))
        if len(line) == MOST_LINE:
            raise InputError(f"has a line of over {MOST_LINE:,} characters, so it is no table")
        odd = block.count('"') % 2
        for _ in range(100):
            if not odd:
                break
            block += (line := text.readline(MOST_LINE // 100))
            odd ^= line.count('"') % 2
        yield block


class _Stream:
    def __init__(self, body: Body, name: str) -> None:
        self._body, self._name = body, name
        self._delimiter, self._width = body.layout.delimiter, len(body.layout.headings)
        self._notation: Notation | None = None  # until a cell has shown the decimal mark
        self._lines = 0
        self._ended = True  # whether the text so far ends its last line
        self._recent: deque[Row] = deque(maxlen=100)
        self._footer: Row | None = None

    def read_block(self, block: str) -> list[float]:
        """Plain numbers are read in bulk, but for the last rows, which may have to be judged."""
        plain, *last = block.rsplit("\n", 101)
        if last and (values := self._plain_values(f"{plain}\n")) is not None:
            self._lines += len(values)
            block = "\n".join(last)
        else:
            values = []
        return values + self.read_rows(rows(block, self._delimiter, self._lines + 1), block)

    def _plain_values(self, text: str) -> list[float] | None:
        """None unless every line has a cell for each heading, and only digits, signs and points."""
        delimiter, step = self._delimiter, self._width + 1
        if self._footer or self._notation != Notation(".", groups=False):
            return None
        if text.encode().translate(None, _PLAIN + delimiter.encode()):
            return None
        marked = text.replace("\n", f"{delimiter}${delimiter}")
        cells, count = marked.split(None if delimiter == BLANKS else delimiter), text.count("\n")
        if cells[self._width :: step] != ["$"] * count:
            return None
        try:
            return list(map(float, cells[self._body.places[self._name] : step * count : step]))
        except ValueError:
            return None

    def read_rows(self, found: Iterable[Row], block: str) -> list[float]:
        self._lines += block.count("\n")
        self._ended = block.endswith("\n") or not block
        picked = list(self._body.pick(self._above_footer(found)))
        notation = self._notation
        if notation is None:
            figures = [cell for row, _ in picked for cell in row.cells if is_figure(cell)]
            marked = [cell for cell in figures if "." in cell or "," in cell]
            notation = Notation.of(marked, self._delimiter)
            self._notation = notation if marked and notation.decimal else None
        self._recent.extend(row for row, _ in picked)
        if not self._ended:
            self._check_last_row(block.rpartition("\n")[2])
        values = []
        for row, cells in picked:
            try:
                values.append(notation.read(cells[self._name]))
            except ValueError as error:
                raise InputError(f"row {row.number}, column {self._name}: {error}") from None
        return values

    def _above_footer(self, found: Iterable[Row]) -> Iterator[Row]:
        """A log may go on in words after its table, once a line has been left empty."""
        previous = self._recent[-1] if self._recent else None
        for row in found:
            fits = len(row.cells) == self._width
            if self._footer and fits and all(map(is_figure, row.cells)):
                raise InputError(
                    f"row {self._footer.number} interrupts the table: `{self._footer.line[:200]}`"
                )
            word = _WORD.match(row.cells[0])
            in_words = word and word[0].lower() not in (*LACKING, "inf") and not fits
            if not self._footer and in_words and previous and row.number > previous.number + 1:
                self._footer = row if self._ended else None
            if not self._footer:
                yield (previous := row)

    def _check_last_row(self, line: str) -> None:
        """It has no line end. Some programs write none, so its cells must tell."""
        if len(self._recent) < 2 or self._recent[-1].line != line:
            return
        *earlier, last = self._recent
        short = len(split(line, self._delimiter)) < len(earlier[-1].cells)
        cells = [row.cells[-1] for row in earlier]
        open_cell = line == line.rstrip(' \t"') and all(map(is_figure, cells))
        if short or (open_cell and looks_cut(last.cells[-1], cells)):
            raise InputError(
                f"row {last.number} seems cut off: `{line[-200:]}` has no line end, and is shorter "
                "than the rows above; if it is whole, have the solver end the line"
            )
