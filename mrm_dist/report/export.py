"""A study's points or history as a table, in CSV or JSON."""

import csv
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TextIO

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.report.figures import Fact, bounds, noise, outcomes, question, warnings
from mrm_dist.store.reader import read
from mrm_dist.store.records import Step
from mrm_dist.text import printable

_DETAILS = ("kind", "call", "seconds", "host", "error")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]
    notes: Sequence[Fact] = ()  # what a reader must know, and the cells cannot say


def points(database: Path) -> Table:
    """A row per point that was simulated, here or before an import."""
    with read(database) as reader:
        header, records = reader.header(), reader.points()
    problem = header.problem
    outputs = list(problem.get("outputs") or [LONE_OUTPUT])
    columns = ["id", *problem["inputs"], *outputs, "outcome"]
    for name in _DETAILS:
        while name in map(str.strip, columns):
            name += "_"
        columns.append(name)
    rows = [
        [
            record.id,
            *record.inputs,
            *map((record.values or {}).get, outputs),
            record.outcome or "unknown",
            *(getattr(record, key) for key in _DETAILS),
        ]
        for record in records
        if record.call is not None or record.values
    ]
    return Table(columns, rows, outcomes(header.summary))


def history(database: Path) -> Table:
    """A row per call, of p or of the level sought. With no bounds, their cells are empty."""
    with read(database) as reader:
        summary, steps = reader.header().summary, reader.history(after=0)
    blank = dict.fromkeys(("lower", "upper") if summary.no_bounds else ())
    columns = [field.name for field in fields(Step) if field.name != "level"]
    if summary.level:  # A correction has left the earlier steps with none.
        steps = [step.answer for step in steps if step.level]
    rows = [[*map((vars(step) | blank).get, columns)] for step in steps]
    notes = [bounds(summary)] * (not summary.guaranteed) + noise(summary) + warnings(summary)
    return Table(columns, rows, [*question(summary), *notes])


def write_csv(table: Table, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([_inert(cell) for cell in row] for row in (table.columns, *table.rows))


def write_json(table: Table, stream: TextIO) -> None:
    """JSON has no infinity, so that is written as the text "inf" or "-inf"."""
    objects = (
        json.dumps(dict(zip(table.columns, map(_finite_or_text, row), strict=True)))
        for row in table.rows
    )
    stream.write("[\n" + ",\n".join(objects) + "\n]\n")


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    return ("'" if cell.lstrip().startswith(_FORMULA_STARTS) else "") + printable(cell)


def _finite_or_text(cell: Any) -> Any:
    return str(cell) if isinstance(cell, float) and math.isinf(cell) else cell
