"""What a study remembers of its search for a level, and when it moves its threshold."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from mrm_dist.method.level.bounds import OPEN_ENDED
from mrm_dist.method.level.curve import Curve
from mrm_dist.method.level.estimate import Sighting
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.store.records import Summary

# Distances from the threshold to the level, in the logarithm of p.
_NEAR = 0.02  # The curve bridges this about as exactly as the best draws measure p.
_FAR = 0.7  # Draws this far off would soon be of no use.
# A move costs the draws so far. Their weights grow so fast that this is little, if it comes early.
_STAY = 1.5  # times the results at the last move
_LAST_MOVE = 0.7  # of the budget
_LEAST_LEFT = 10  # calls; fewer would give no estimate at the new threshold


@dataclass(frozen=True)
class Search:
    """It is stored with the summary. Counts are of results."""

    moved: int = 0  # the study's own, at the latest move
    charted: int = 0  # when the curve was fitted
    curve: Curve | None = None
    bounded: int = 0  # when the bounds were computed. They stay true as more come.
    bounds: Bounds = OPEN_ENDED
    slack: float = 0.0  # the disorder that they allow for
    flanks: tuple[float | None, float | None] = None, None  # the thresholds that they may move to
    # The level at the latest move, until new draws give one.
    earlier: Estimate = field(default_factory=Estimate)

    @classmethod
    def of(cls, summary: Summary) -> Self:
        if (data := summary.search) is None:
            return cls()
        curve, earlier = data["curve"], data["earlier"]
        interval = earlier["interval"] and tuple(earlier["interval"])
        built = {
            "curve": curve and Curve(**curve),
            "bounds": tuple(data["bounds"]),
            "flanks": tuple(data["flanks"]),
            "earlier": Estimate(**earlier | {"interval": interval}),
        }
        return cls(**{**data, **built})

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    def should_move(self, sighting: Sighting, p: Estimate, made: int, budget: int | None) -> bool:
        """`made` counts the study's own results."""
        if p.value and p.interval and p.interval[0] <= sighting.probability <= p.interval[1]:
            return False
        distance, most = sighting.distance(p.value), budget or math.inf
        if distance > _FAR:
            return made + _LEAST_LEFT <= most
        return distance > _NEAR and _STAY * self.moved <= made <= _LAST_MOVE * most
