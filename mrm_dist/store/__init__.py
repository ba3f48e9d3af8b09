"""The SQLite ledger of a study. It holds plain data, and reading it needs no NumPy."""
