"""Names that every layer shares."""

LONE_OUTPUT = "value"  # what the output is called in a problem that names none
