"""The current tables. A change here needs a migration, and a new `FORMAT`."""

from sqlalchemy import JSON, Boolean, Column, Float, Integer, MetaData, Table, Text

APPLICATION_ID = int.from_bytes(b"MRMd")  # in the file's header, to tell a study from other files
FORMAT = "0003"  # the latest Alembic revision

metadata = MetaData()
_Json = JSON(none_as_null=True)

study = Table(
    "study",
    metadata,
    Column("problem", _Json, nullable=False),
    Column("settings", _Json, nullable=False),
    Column("summary", _Json, nullable=False),
    Column("revision", Integer, nullable=False),
)

points = Table(
    "points",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("inputs", _Json, nullable=False),
    Column("low", _Json, nullable=False),
    Column("high", _Json),
    Column("unit", _Json),
    Column("terms", _Json),
    Column("memo", _Json),
    Column("values", _Json),
    Column("outcome", Text),
    Column("assumed", Boolean, nullable=False),
    Column("call", Integer),
    Column("rank", Integer, key="arrival"),
    Column("host", Text),
    Column("started", Float),
    Column("ended", Float),
    Column("seconds", Float),
    Column("error", Text),
    Column("exit_status", Integer),
    Column("output", Text),
    Column("folder", Text),
)

history = Table(
    "history",
    metadata,
    Column("calls", Integer, primary_key=True),
    Column("lower", Float, nullable=False),
    Column("upper", Float, nullable=False),
    Column("estimate", Float),
    Column("std_error", Float),
    Column("interval_low", Float),
    Column("interval_high", Float),
    Column("level", _Json),
)

runs = Table(
    "runs",
    metadata,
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
    Column("rules", _Json, nullable=False),
    Column("first_call", Integer, nullable=False),
    Column("activity", _Json, nullable=False),
    Column("ended", Float),
    Column("ending", Text),
    Column("reason", Text),
)
