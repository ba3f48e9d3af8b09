"""The SQLite database of a study. It holds plain data, and reading it needs no NumPy."""
