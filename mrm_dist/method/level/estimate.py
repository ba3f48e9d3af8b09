"""From the estimate of p at a threshold near the level, to the estimate of the level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.level.curve import Curve
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds

_DOUBT = 0.25  # the share by which a straight curve may misjudge the way to the level
_FURTHEST = 1.0  # in the logarithm of p: the curve is trusted to bridge no more
_NEIGHBOURS, _DISTINCT = 24, 2 / 3  # With a smaller share of new values, the output has steps.
_MET = 1e-6  # of the spread of the values

TOO_FAR = "the calls have not gathered near the level yet"
OUT_OF_BOUNDS = "the draws point outside the bounds"


@dataclass(frozen=True)
class Sighting:
    """The level, as seen from the threshold that the calls gather at."""

    probability: float
    threshold: float
    curve: Curve
    values: Floats  # of the results
    discrete: bool  # whether every input is

    def level(self, p: float | None) -> float:
        """If this is the probability at the threshold. With none, by the curve alone."""
        return self.curve.threshold(self._score(p))

    def chance(self, threshold: float) -> float:
        """Of failure there, by the curve alone."""
        return float(ndtr(self.curve.score(threshold)))

    def distance(self, p: float | None) -> float:
        """To the level, about as the logarithm of the ratio of their probabilities."""
        shift = self._score(p) - self.curve.score(self.threshold)
        return abs(shift) * max(abs(float(ndtri(self.probability))), 0.8)

    def estimate(self, p: Estimate) -> Estimate:
        """The draws say how far p is from the aim, and the curve only turns that into units."""
        if p.value is None or p.interval is None:
            return Estimate(reason=p.reason)
        if self.distance(p.value) > _FURTHEST or not self.curve.reaches(self._score(p.value)):
            return Estimate(reason=TOO_FAR)
        value, steps = self.level(p.value), [self._step(end) for end in p.interval]
        # A jump, or modes in different units, put a corner in the curve that it may misplace.
        doubt = _DOUBT * self.curve.bend(self.curve.score(self.threshold), self._score(p.value))
        shares = max(1 - doubt, 1e-300), 1 + doubt
        ends = [self.threshold + step * share for step in steps for share in shares]
        low, high = min(ends), max(ends)
        if self._stepped:  # The level is one of the steps, which the curve has smoothed over.
            low = self._around(min(low, self.threshold))[0]
            high = self._around(max(high, self.threshold))[1]
            value = min(self._around(value), key=lambda step: abs(step - value))
        return Estimate(value, interval=(low, high))

    def as_threshold(self, level: float) -> float:
        """Between two steps, and on no result's value, which a surrogate would take for a step."""
        below, above = self._around(level)
        if level in self.values:
            above = float(self.values[self.values > level].min(initial=np.inf))
        elif not self._stepped:
            return level
        return (below + above) / 2 if np.isfinite([below, above]).all() else level

    def _score(self, p: float | None) -> float:
        aim = float(ndtri(self.probability))
        return aim if p is None else aim + self.curve.score(self.threshold) - float(ndtri(p))

    def _step(self, p: float) -> float:
        """From the threshold to the level; endless if the curve does not reach that."""
        step = self.level(p) - self.threshold
        return step if self.curve.reaches(self._score(p)) else float(np.copysign(np.inf, step))

    def _around(self, level: float) -> Bounds:
        values = self.values
        below, above = values[values <= level], values[values >= level]
        return float(below.max(initial=-np.inf)), float(above.min(initial=np.inf))

    @cached_property
    def _stepped(self) -> bool:
        near = self.values[np.argsort(np.abs(self.values - self.threshold))[:_NEIGHBOURS]]
        return self.discrete or len(np.unique(near)) < _DISTINCT * len(near)


def have_met(bounds: Bounds, values: Floats) -> bool:
    lower, upper = bounds
    if not upper - lower < np.inf:
        return False
    first, third = np.quantile(values[np.isfinite(values)], [0.25, 0.75])
    return bool(upper - lower <= _MET * (third - first))


def within(found: Estimate, bounds: Bounds, met: bool) -> Estimate:
    """Bounds that have met are the answer. Any others cut the interval short."""
    if met:
        return Estimate(sum(bounds) / 2, interval=bounds)
    if found.value is None or found.interval is None:
        return found
    low, high = max(found.interval[0], bounds[0]), min(found.interval[1], bounds[1])
    if low > high:
        return Estimate(reason=OUT_OF_BOUNDS)
    if not high - low < np.inf:
        return Estimate(reason="the draws limit it on one side only")
    value = found.value if low <= found.value <= high else (low + high) / 2
    return Estimate(value, interval=(low, high))
