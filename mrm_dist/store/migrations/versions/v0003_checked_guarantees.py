"""The JSON in the tables has new keys, which an earlier release must refuse and not misread."""

import json
from typing import Any

from alembic import op
from sqlalchemy import text

from mrm_dist.study import doubts

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Every new key has a default. What earlier releases did not doubt is marked here."""
    connection = op.get_bind()
    if study := connection.execute(text("SELECT problem, summary FROM study")).first():
        problem, summary = map(json.loads, study)
        summary |= {} if summary.get("contradiction") else _doubts(problem, summary)
        summary["aimed"] = (summary.get("level") or {}).get("threshold", 0) is not None
        connection.execute(text("UPDATE study SET summary = :new"), {"new": json.dumps(summary)})


def _doubts(problem: Any, summary: Any) -> dict[str, Any]:
    found: dict[str, Any] = {"warnings": list(summary.get("warnings", ()))}
    if conditional := [name for name, table in problem["inputs"].items() if "given" in table]:
        found["unchecked"] = True
        found["warnings"].append(doubts.unchecked(conditional))
    least = max(summary["lower"], summary.get("interval_low") or 0)
    if least > 0.5 and "probability" not in problem["failure"]:
        found["limits_in_doubt"] = True
        outputs, when = list(problem.get("outputs", ())), problem["failure"].get("when", "<=")
        found["warnings"].append(doubts.medians_fail(outputs, when, ()))
    return found
