"""A point has a value for each output."""

import json

from alembic import op
from sqlalchemy import JSON, Column, text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("points", Column("values", JSON))
    connection = op.get_bind()
    rows = connection.execute(text("SELECT id, value FROM points WHERE value IS NOT NULL"))
    if named := [{"id": row.id, "values": json.dumps({"value": row.value})} for row in rows]:
        connection.execute(text('UPDATE points SET "values" = :values WHERE id = :id'), named)
    with op.batch_alter_table("points") as points:
        points.drop_column("value")
