"""A point has a value for each output, a step may have a level, and bounds allow for noise."""

import json
from collections.abc import Sequence
from typing import Any

from alembic import op
from sqlalchemy import JSON, Column, Connection, Row, text

from mrm_dist.store.records import CORRECTED

revision = "0002"
down_revision = "0001"

_RESULT = "(value IS NOT NULL OR assumed)"
# As after a corrected effect: the results stay, and what was inferred from them goes.
_CARRY_OVER = (
    "UPDATE points SET kind = 'carried', unit = NULL, terms = NULL, memo = NULL "
    "WHERE kind != 'imported'",
    f"UPDATE points SET outcome = NULL, rank = NULL WHERE NOT {_RESULT}",
    f"UPDATE points SET state = 'dropped' WHERE NOT {_RESULT} AND state != 'running'",
    "UPDATE points SET state = 'error', outcome = 'unknown' "
    "WHERE state = 'dropped' AND call IS NOT NULL",
    "DELETE FROM history",
)


def upgrade() -> None:
    connection = op.get_bind()
    if study := connection.execute(text("SELECT problem, settings, summary FROM study")).first():
        problem, settings, summary = map(json.loads, study)
        rules = connection.scalar(text("SELECT rules FROM runs ORDER BY id DESC LIMIT 1"))
        summary["rules"] = json.loads(rules or "{}")
        _correct_bounds(connection, problem, settings, summary)
        connection.execute(text("UPDATE study SET summary = :new"), {"new": json.dumps(summary)})
    op.add_column("history", Column("level", JSON))
    op.add_column("points", Column("values", JSON))
    rows = connection.execute(text("SELECT id, value FROM points WHERE value IS NOT NULL"))
    if named := [{"id": row.id, "values": json.dumps({"value": row.value})} for row in rows]:
        connection.execute(text('UPDATE points SET "values" = :values WHERE id = :id'), named)
    with op.batch_alter_table("points") as points:
        points.drop_column("value")


def _correct_bounds(
    connection: Connection, problem: Any, settings: Any, summary: dict[str, Any]
) -> None:
    """In format 0001 a result decided its orthant even if noise could explain its outcome."""
    tolerance, threshold = settings["tolerance"], problem["failure"]["threshold"]
    if not tolerance:
        return
    results = connection.execute(
        text(f"SELECT low, high, value, outcome, call FROM points WHERE {_RESULT} ORDER BY rank")
    ).all()
    proving = [r for r in results if r.value is None or abs(r.value - threshold) > tolerance]
    summary |= {"tolerance": tolerance, "largest_violation": _worst_disorder(problem, results)}
    if len(proving) < len(results) and not summary["contradiction"]:
        summary |= _start_afresh(connection, problem, proving, summary)


def _start_afresh(
    connection: Connection, problem: Any, proving: Sequence[Row[Any]], summary: dict[str, Any]
) -> dict[str, Any]:
    """Rebuild the study from these results alone; return what changes in its summary."""
    for statement in _CARRY_OVER:
        connection.execute(text(statement))
    steps = _history(proving, len(problem["inputs"]), summary["calls"])
    connection.execute(
        text("INSERT INTO history (calls, lower, upper) VALUES (:calls, :lower, :upper)"), steps
    )
    errors = connection.scalar(text("SELECT count(*) FROM points WHERE state = 'error'"))
    return {
        **steps[-1],
        **dict.fromkeys(("estimate", "std_error", "interval_low", "interval_high")),
        **dict.fromkeys(("held", "queued", "inferred", "draws"), 0),
        "errors": errors,
        "unknown": errors - summary["assumed"],
        "warnings": [CORRECTED],
    }


def _history(results: Sequence[Row[Any]], dimension: int, calls: int) -> list[dict[str, Any]]:
    import numpy as np  # Most studies migrate without these, which are slow to import.

    from mrm_dist.method.measure import Measure
    from mrm_dist.method.order import Cell, Order
    from mrm_dist.method.region import Region

    region, order = Region(Measure.standard(dimension)), Order.rising(dimension)
    waiting, steps = sorted(results, key=lambda row: -(row.call or 0)), []
    for call in range(calls + 1):
        while waiting and (waiting[-1].call or 0) <= call:
            row = waiting.pop()
            cell = Cell(*(np.array(json.loads(side)) for side in (row.low, row.high or row.low)))
            failed = row.outcome == "failure"
            region.cut(order.decided(cell, failed), failed)
        steps.append({"calls": call, "lower": region.lower, "upper": region.upper})
    return steps


def _worst_disorder(problem: Any, results: Sequence[Row[Any]]) -> float:
    import numpy as np

    side = 1 if problem["failure"]["when"].startswith("<") else -1
    valued = [row for row in results if row.value is not None and abs(row.value) < np.inf]
    points = np.array([json.loads(row.low) for row in valued])
    margins = side * np.array([row.value for row in valued])
    own = [index for index, row in enumerate(valued) if row.call]  # Imports may be very many.
    drops = (margins[i] - margins[(points >= points[i]).all(axis=1)].min() for i in own)
    return float(max(drops, default=0.0))
