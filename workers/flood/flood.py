"""The river of Bousquet (2012), by the Manning-Strickler formula."""

import math

WIDTH = 300.0  # m
LENGTH = 5000.0  # m


def water_level(Q: float, Ks: float, Zm: float, Zv: float) -> float:
    """The water's altitude at the dike, in metres."""
    slope = (Zm - Zv) / LENGTH
    depth = (Q / (WIDTH * Ks * math.sqrt(slope))) ** 0.6
    return Zv + depth
