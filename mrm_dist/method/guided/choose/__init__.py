"""Choosing the points that are not draws: they teach the surrogates, and tighten the bounds."""
