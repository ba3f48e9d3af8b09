"""Plain tables for the terminal."""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from mrm_dist.text import flat


def aligned(rows: Sequence[Sequence[str]], widest: int | None = None) -> list[str]:
    """The first row holds the titles. A column that has nothing under its title is left out."""
    cells = [[flat(cell) for cell in row] for row in rows]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    widths = [min(width, widest or width) for width in widths]
    return [
        "  ".join(map(set_cell_size, row, widths)).rstrip() for row in zip(*columns, strict=True)
    ]
