"""What counts as failure. That is a fact about the question, whatever the simulator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.order import Order
from mrm_dist.names import LONE_OUTPUT


@dataclass(frozen=True)
class Limit:
    """One way for one output to fail. An output with a window has two."""

    output: str
    order: Order  # of the margin
    threshold: float = 0.0
    side: float = 1.0  # 1 if low values fail, and -1 if high ones do
    strict: bool = False  # A value on the threshold is safe.
    tolerance: float = 0.0  # the most by which a safer point's margin can be lower

    @property
    def noisy(self) -> bool:
        """Whether the simulator draws random numbers of its own."""
        return self.tolerance == np.inf

    def margin(self, value: Any) -> Any:
        """A value's distance from the threshold, negative on the side of failure."""
        return self.side * (value - self.threshold)

    def fails(self, margin: Any) -> Any:
        return margin < 0 if self.strict else margin <= 0

    def proves(self, margin: Any) -> Any:
        """Whether a result is clear enough of the limit to decide other points too."""
        return self.fails(margin + self.tolerance) == self.fails(margin - self.tolerance)


@dataclass(frozen=True)
class Event:
    """Every output of some cut set has passed one of its limits."""

    limits: Sequence[Limit]
    cut_sets: Sequence[Sequence[str]]

    @classmethod
    def plain(cls, dimension: int) -> "Event":
        """The paper's case: one output, which rises along every axis and fails at zero."""
        return cls([Limit(LONE_OUTPUT, Order.rising(dimension))], [[LONE_OUTPUT]])

    @cached_property
    def outputs(self) -> Mapping[str, list[int]]:
        """The indices of each output's limits."""
        indices: dict[str, list[int]] = {}
        for index, limit in enumerate(self.limits):
            indices.setdefault(limit.output, []).append(index)
        return indices

    @cached_property
    def order(self) -> Order:
        """The one that holds for every limit, and so for the event."""
        return Order.common(limit.order for limit in self.limits)

    def outcome(self, failed: Sequence[bool | None]) -> bool | None:
        """From each limit's outcome. None is unknown, there and here."""
        if len(failed) == 1:
            return failed[0]
        surely, possibly = (
            self._fold([missing if one is None else one for one in failed], any, all)
            for missing in (False, True)
        )
        return bool(surely) if surely == possibly else None

    def distance(self, distances: Sequence[Floats]) -> Floats:
        """Something that is negative where the event occurs, from the same for each limit."""
        return np.asarray(self._fold(distances, np.minimum.reduce, np.maximum.reduce))

    def chance(self, chances: Sequence[Floats]) -> Floats:
        """Roughly, from each limit's chance of being passed; exact if they are all 0 or 1."""
        return np.asarray(self._fold(chances, np.maximum.reduce, np.minimum.reduce))

    def _fold(
        self, each: Sequence[Any], any_of: Callable[[Any], Any], all_of: Callable[[Any], Any]
    ) -> Any:
        outputs = {name: any_of([each[i] for i in own]) for name, own in self.outputs.items()}
        return any_of([all_of([outputs[name] for name in names]) for names in self.cut_sets])
