"""The bounds and the interval against calls, drawn in Braille dots."""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from rich.text import Text

from mrm_dist.answer.statement import Quantity
from mrm_dist.report.scale import Scale
from mrm_dist.store.records import Step

BOUNDS_STYLE, INTERVAL_STYLE = "cyan", "yellow"
_BITS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))  # by column, then by row from the top
_BLANK = 0x2800


@dataclass(frozen=True)
class Glyphs:
    bounds: str
    interval: str
    frame: tuple[str, ...]  # the side, a tick on it, the corner and the base


UNICODE, ASCII = Glyphs("⠒⠒", "⣿⣿", tuple("│┤└─")), Glyphs("--", "##", tuple("|++-"))


class _Canvas:
    """Each character holds two columns of four dots, and has one colour."""

    def __init__(self, columns: int, rows: int, scale: Scale) -> None:
        self.scale, self._height = scale, 4 * rows
        self._dots = [[0] * columns for _ in range(rows)]
        self._styles = [[""] * columns for _ in range(rows)]

    def row_of(self, value: float) -> int:
        """The dot's row from the top, which may be off the canvas."""
        return round(self.scale.depth(value) * (self._height - 1))

    def stroke(self, x: int, first: float, second: float, style: str) -> None:
        top, bottom = sorted((self.row_of(first), self.row_of(second)))
        for y in range(max(top, 0), min(bottom + 1, self._height)):
            self._dots[y // 4][x // 2] |= _BITS[x % 2][y % 4]
            self._styles[y // 4][x // 2] = style

    def spans(self, row: int, glyphs: Glyphs) -> Iterator[tuple[str, str]]:
        cells = zip(self._dots[row], self._styles[row], strict=True)
        for style, run in groupby(cells, key=lambda cell: cell[1]):
            text = "".join(chr(_BLANK + dots) if dots else " " for dots, _ in run)
            if style and glyphs is ASCII:
                text = len(text) * (glyphs.bounds if style == BOUNDS_STYLE else glyphs.interval)[0]
            yield text, style


def chart(
    history: Sequence[Step], quantity: Quantity, width: int, height: int, glyphs: Glyphs
) -> list[Text]:
    """`height` lines, of which the last is the axis of calls."""
    rows, (side, tick, corner, base) = height - 1, glyphs.frame
    scale = Scale.of(_evenly(history, quantity, 64), quantity)
    ticks = scale.ticks(most=max(rows // 2, 2))
    margin = max(map(len, ticks.values()), default=0) + 1
    columns = width - margin - 1
    canvas = _Canvas(columns, rows, scale)
    _draw(canvas, _evenly(history, quantity, 2 * columns))
    labels = {canvas.row_of(p) // 4: text for p, text in ticks.items()}
    lines = [
        Text.assemble(
            (f"{labels.get(row, ''):>{margin - 1}} {tick if row in labels else side}", "dim"),
            *canvas.spans(row, glyphs),
        )
        for row in range(rows)
    ]
    last = f" {history[-1].calls:,} calls"
    return [*lines, Text(f"{'':{margin}}{corner}{last:{base}>{columns}}", "dim")]


def _evenly(history: Sequence[Step], quantity: Quantity, count: int) -> list[Step]:
    """The steps in force at so many evenly spaced numbers of calls, up to the latest."""
    marks = (math.ceil(history[-1].calls * (i + 1) / count) for i in range(count))
    places = (bisect.bisect_right(history, mark, key=lambda step: step.calls) for mark in marks)
    return [history[place - 1] if place else Step(0, *quantity.span) for place in places]


def _draw(canvas: _Canvas, steps: Sequence[Step]) -> None:
    for x, (before, step) in enumerate(zip([steps[0], *steps], steps, strict=False)):
        if canvas.scale.bounded:
            canvas.stroke(x, before.lower, step.lower, BOUNDS_STYLE)
            canvas.stroke(x, before.upper, step.upper, BOUNDS_STYLE)
    for x, step in enumerate(steps):
        if step.interval:
            canvas.stroke(x, *step.interval, INTERVAL_STYLE)
