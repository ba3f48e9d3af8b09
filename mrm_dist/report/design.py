"""Design points in words, for `whatif` and the page alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.cells import cell_len, set_cell_size

from mrm_dist.rounding import compact, counted
from mrm_dist.text import flat, with_unit

if TYPE_CHECKING:
    from mrm_dist.analysis.design import DesignPoint, DesignPoints
    from mrm_dist.problem.model import Problem

MOST_SHOWN = 6
HEADINGS = "value", "alpha", "share"
MEANING = "Alpha is positive for a resistance and negative for a load; its square is the share."


def title(design: DesignPoints, number: int) -> str:
    """Of the point with this number, counted from one."""
    point, count = design.points[number - 1], len(design.points)
    text = "Design point" + (f" {number} of {count}" if count > 1 else "")
    if point.outputs:
        text += f" ({' and '.join(map(flat, point.outputs))})"
    return f"{text}: first-order index {point.reliability_index:z.2f}"


def cautions(point: DesignPoint) -> Iterator[str]:
    if point.rough:
        yield "It is rough: the calls near it are too few to place it well."
    if point.reliability_index < 0:
        yield "The medians fail, so this is the likeliest safe point."


def cells(point: DesignPoint, name: str) -> tuple[str, str, str]:
    alpha = point.alphas[name]
    return compact(point.values[name], 4), f"{alpha:+z.2f}", f"{alpha**2:.0%}"


def notes(design: DesignPoints) -> Iterator[str]:
    if design.reason:
        yield f"No design point: {flat(design.reason)}."
        return
    if (more := len(design.points) - MOST_SHOWN) > 0:
        yield f"`mrm whatif --json` has {counted(more, 'further design point')}, less likely."
    yield MEANING


def lines(design: DesignPoints, problem: Problem) -> Iterator[str]:
    labels = {item.name: with_unit(item.name, item.unit) for item in problem.inputs}
    width = max(map(cell_len, ["input", *labels.values()]))
    for number, point in enumerate(design.points[:MOST_SHOWN], start=1):
        yield f"{title(design, number)}, by the surrogates."
        yield from cautions(point)
        rows = [("input", *HEADINGS), *((labels[name], *cells(point, name)) for name in labels)]
        for label, value, alpha, share in rows:
            yield f"  {set_cell_size(label, width)}  {value:>11}  {alpha:>6}  {share:>5}"
    yield from notes(design)
