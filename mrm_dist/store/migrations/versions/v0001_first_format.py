"""The first format."""

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Float, Integer, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "study",
        Column("problem", JSON, nullable=False),
        Column("settings", JSON, nullable=False),
        Column("summary", JSON, nullable=False),
        Column("revision", Integer, nullable=False),
    )
    op.create_table(
        "points",
        Column("id", Integer, primary_key=True),
        Column("kind", Text, nullable=False),
        Column("state", Text, nullable=False),
        Column("inputs", JSON, nullable=False),
        Column("low", JSON, nullable=False),
        Column("high", JSON),
        Column("unit", JSON),
        Column("terms", JSON),
        Column("memo", JSON),
        Column("value", Float),
        Column("outcome", Text),
        Column("assumed", Boolean, nullable=False),
        Column("call", Integer),
        Column("rank", Integer),
        Column("host", Text),
        Column("started", Float),
        Column("ended", Float),
        Column("seconds", Float),
        Column("error", Text),
        Column("exit_status", Integer),
        Column("output", Text),
        Column("folder", Text),
    )
    op.create_table(
        "history",
        Column("calls", Integer, primary_key=True),
        Column("lower", Float, nullable=False),
        Column("upper", Float, nullable=False),
        Column("estimate", Float),
        Column("std_error", Float),
        Column("interval_low", Float),
        Column("interval_high", Float),
    )
    op.create_table(
        "runs",
        Column("id", Integer, primary_key=True),
        Column("host", Text, nullable=False),
        Column("pid", Integer, nullable=False),
        Column("process_start", Float, nullable=False),
        Column("started", Float, nullable=False),
        Column("heartbeat", Float, nullable=False),
        Column("lease_seconds", Float, nullable=False),
        Column("version", Text, nullable=False),
        Column("simulator", Text, nullable=False),
        Column("fingerprint", Text, nullable=False),
        Column("rules", JSON, nullable=False),
        Column("first_call", Integer, nullable=False),
        Column("activity", JSON, nullable=False),
        Column("ended", Float),
        Column("ending", Text),
        Column("reason", Text),
    )
