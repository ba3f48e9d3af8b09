"""Measurements of speed, memory and many-seed statistics. Run one with `python -m`."""
