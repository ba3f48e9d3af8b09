"""A study's points or history as a table, in CSV or JSON."""

import csv
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from mrm_dist.answer import answer_of
from mrm_dist.answer.statement import Answer, Fact
from mrm_dist.names import LONE_OUTPUT, argument_names
from mrm_dist.report.figures import stated, warnings
from mrm_dist.store.reader import read
from mrm_dist.store.records import Summary
from mrm_dist.text import printable

_DETAILS = ("kind", "call", "seconds", "host", "error")
_HISTORY = ("calls", "lower", "upper", "estimate", "std_error", "interval_low", "interval_high")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Export:
    columns: list[str]
    rows: list[list[Any]]
    notes: Sequence[Fact] = ()  # what a reader must know, and the cells cannot say


def points(database: Path) -> Export:
    """A row per point that was simulated, here or before an import."""
    with read(database) as reader:
        header, records = reader.header(), reader.points()
    problem = header.problem
    outputs = list(problem.get("outputs") or [LONE_OUTPUT])
    columns = ["id", *argument_names(problem), *outputs, "outcome"]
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
    return Export(columns, rows, answer_of(header.summary).outcomes)


def history(database: Path) -> Export:
    """A row per call, of what the study seeks. With no bounds, their cells are empty."""
    with read(database) as reader:
        summary, steps = reader.header().summary, reader.history(after=0)
    answer = answer_of(summary)
    blank = dict.fromkeys(("lower", "upper") if summary.no_bounds else ())
    rows = [[*map((vars(step) | blank).get, _HISTORY)] for step in answer.trace(steps)]
    return Export([*_HISTORY], rows, [*answer.preface, *_qualifiers(summary, answer)])


def curve(database: Path) -> Export:
    """A row per value of the parameter. With no bounds, their cells are empty."""
    with read(database) as reader:
        summary = reader.header().summary
    rows = (answer := answer_of(summary)).rows()
    return Export([*rows[0]], [[*row.values()] for row in rows], _qualifiers(summary, answer))


def _qualifiers(summary: Summary, answer: Answer) -> list[Fact]:
    bounds, *noise = stated(answer.bounds)
    return [*(noise if summary.guaranteed else [bounds, *noise]), *warnings(summary)]


def write_csv(table: Export, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([_inert(cell) for cell in row] for row in (table.columns, *table.rows))


def write_json(table: Export, stream: TextIO) -> None:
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
