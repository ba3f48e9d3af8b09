"""Reading users' tables: earlier runs to add to a study, and an input's observed values."""
