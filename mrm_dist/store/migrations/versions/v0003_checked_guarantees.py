"""The JSON in the tables has new keys, which an earlier release must refuse and not misread."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Every new key has a default, so a study that lacks them needs no change."""
