"""Adding earlier runs to a study, from a CSV file."""
