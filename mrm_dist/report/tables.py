"""Plain tables: those of an answer's statements, and the labels of inputs and outputs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len, set_cell_size

from mrm_dist.answer import wording
from mrm_dist.answer.statement import Answer, Fact, Statement
from mrm_dist.errors import listed
from mrm_dist.text import flat, with_unit


def tables(answer: Answer) -> list[list[list[str]]]:
    """Each has a row of headings, and a row for each subject."""
    return [_table(heading, rows) for heading, rows in answer.tables.items()]


def notes(answer: Answer) -> list[str]:
    """Why a table lacks figures, unless that is said of the system already."""
    said = {statement.reason for statement in answer.main}
    lacking = defaultdict[tuple[str, str], list[str]](list)
    for each in answer.statements:
        if each.reason and each.reason not in (*said, wording.TOO_FEW):
            lacking[wording.label(each).lower(), each.reason].append(each.subject.name)
    return [
        flat(f"No {what} for {listed(names)}: {why}.") for (what, why), names in lacking.items()
    ]


def lines(answer: Answer, widest: int | None = None) -> list[str]:
    """The tables as plain text."""
    return [line for table in tables(answer) for line in aligned(table, widest)]


def labels(problem: Mapping[str, Any]) -> list[Fact]:
    """The units and descriptions of a problem as it is stored."""
    facts = []
    for part in "inputs", "parameters", "outputs":
        items = problem.get(part, {}).items()
        if texts := [_label(*pair) for pair in items if pair[1].keys() & {"unit", "description"}]:
            facts.append(Fact(part.title(), "; ".join(texts)))
    return facts


def _table(heading: str, rows: Mapping[str, Sequence[Statement]]) -> list[list[str]]:
    columns = defaultdict[str, dict[str, str]](dict)
    statements = [each for own in rows.values() for each in own if each.has_figures]
    for each in sorted(statements, key=lambda each: each.strength == "estimated"):
        name, label = each.subject.name, f"{wording.label(each)} on {each.quantity.symbol}"
        if each.value is not None:
            columns[wording.label(each)][name] = wording.value(each)
            label = f"{wording.confidence(each)} interval"
        if each.range:
            columns[label][name] = wording.bracketed(each)
    body = [[flat(name), *(own.get(name, "none") for own in columns.values())] for name in rows]
    return [[heading, *columns], *body]


def _label(name: str, item: Mapping[str, Any]) -> str:
    description = flat(item.get("description"))
    return with_unit(name, item.get("unit")) + (description and f": {description}")


def aligned(rows: Sequence[Sequence[str]], widest: int | None = None) -> list[str]:
    """The first row holds the titles. A column that has nothing under its title is left out."""
    cells = [[flat(cell) for cell in row] for row in rows]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    widths = [min(width, widest or width) for width in widths]
    return [
        "  ".join(map(set_cell_size, row, widths)).rstrip() for row in zip(*columns, strict=True)
    ]
