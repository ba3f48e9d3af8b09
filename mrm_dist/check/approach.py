"""Finding a point near a limit, along the direction in which it is likeliest to be reached."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.check.calls import Call, Scores
from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Limit

STEPS = 4  # calls for one limit
FARTHEST = 6.0  # A limit beyond this radius is not looked for: p would be below 1e-9.
_FIRST = 0.5, 4.0  # the range of the first radius, since a plane overshoots a curved limit
_BLIND = 2.5  # the radius to try if no slope was seen, and to settle for if no limit was
_GROWTH = 1.6
_CLOSE = 0.05  # of the margin at the medians
_SHARE = 0.02  # of p: too thin to matter
_DEEPEST = 5.0  # Solvers crash out there, and a system's limit may lie nearer than the one found.


@dataclass
class Approach:
    limit: Limit
    margin: float
    """At the medians."""
    direction: Floats
    """The scores at a radius of one, toward the limit."""
    guess: float
    """Its radius, if the output were a plane."""
    tried: dict[float, float | None] = field(default_factory=dict)
    """The margin at each radius; None after an error."""

    @classmethod
    def toward(
        cls, limit: Limit, margin: float, slopes: Floats, declared: Floats, correlation: Floats
    ) -> "Approach":
        """`slopes` are the margin's, by score. If all are zero, the `declared` signs stand in."""
        gradient = slopes / np.abs(slopes).max() if slopes.any() else declared
        spread = math.sqrt(gradient @ correlation @ gradient)
        guess = abs(margin) / (spread * np.abs(slopes).max()) if slopes.any() else math.inf
        sign = 1 if limit.fails(margin) else -1
        return cls(limit, margin, sign * (correlation @ gradient) / spread, float(guess))

    def at(self, radius: float) -> Scores:
        return tuple((radius * self.direction).tolist())

    def tell(self, radius: float, call: Call) -> None:
        value = call.value(self.limit.output)
        self.tried[radius] = None if value is None else self.limit.margin(value)

    def next_radius(self) -> float | None:
        """By secants, and by halves where those mislead. None when there is no need."""
        if not self.tried:
            return float(np.clip(self.guess, *_FIRST)) if self.guess < math.inf else _BLIND
        if self._is_close:
            return None
        beyond = min((r for r in self.tried if not self._is_short(r)), default=math.inf)
        short = [r for r in (0.0, *sorted(self.tried)) if r < beyond]
        last = short[-1]
        if beyond < math.inf:
            share = np.clip((self._secant(last, beyond) - last) / (beyond - last), 0.1, 0.9)
            return last + (beyond - last) * (0.5 if math.isnan(share) else float(share))
        reach, secant = min(max(_GROWTH * last, _BLIND), FARTHEST), self._secant(short[-2], last)
        return None if last >= FARTHEST else secant if last < secant < reach else reach

    @property
    def found(self) -> bool:
        crossed = (m is not None and not self._is_short(r) for r, m in self.tried.items())
        return self._is_close or any(crossed)

    @property
    def radius(self) -> float:
        """Of the call nearest to the limit; or if that was not found, of a point in the bulk."""
        if not self.found:
            return _BLIND if None not in self.tried.values() else min(_BLIND, min(self.tried) / 2)
        latest_first = {r: abs(m) for r, m in reversed(self.tried.items()) if m is not None}
        return min(latest_first, key=latest_first.__getitem__)

    @property
    def outermost(self) -> float:
        """The radius beyond which a region is too thin to matter."""
        return float(-ndtri(_SHARE * ndtr(-self.radius)))

    @property
    def depth(self) -> float:
        """The radius of the calls far out."""
        return min(self.outermost, _DEEPEST)

    @property
    def _is_close(self) -> bool:
        near = _CLOSE * abs(self.margin) if math.isfinite(self.margin) else 0.0
        return any(margin is not None and abs(margin) <= near for margin in self.tried.values())

    def _is_short(self, radius: float) -> bool:
        margin = self.tried[radius]
        return margin is not None and self.limit.fails(margin) == self.limit.fails(self.margin)

    def _secant(self, first: float, second: float) -> float:
        """Where the line through two margins is zero; NaN if it is nowhere."""
        one, other = (self.tried.get(radius, self.margin) for radius in (first, second))
        if one is None or other is None or one == other or not math.isfinite(one - other):
            return math.nan
        return first + (second - first) * one / (one - other)
