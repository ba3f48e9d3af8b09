"""What the fault benchmark and the tests put a run through."""
