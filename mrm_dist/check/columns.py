"""Plain tables for the terminal."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from mrm_dist.text import printable


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first row holds the titles. A column that has nothing under its title is left out."""
    cells = [[printable(" ".join(cell.split())) for cell in row] for row in rows]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        padded = (cell + " " * (n - cell_len(cell)) for cell, n in zip(row, widths, strict=True))
        yield "  ".join(padded).rstrip()
