"""From what is known of each limit to what is known of the event that joins them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from mrm_dist.method.arrays import Bools
from mrm_dist.method.event import Event
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import NONE, Box, intersection
from mrm_dist.method.region import ROUNDING

Bounds = tuple[float, float]


def proved_boxes(
    event: Event, boxes: Sequence[Box | None], failed: Sequence[bool | None]
) -> Iterator[tuple[Box, bool]]:
    """The boxes in which a result settles the event, given those that it proves of each limit."""
    failing, safe = {}, {}
    for name, own in event.outputs.items():
        proved = {index: box for index in own if (box := boxes[index]) is not None}
        if passed := [box for index, box in proved.items() if failed[index]]:
            failing[name] = passed[0]
        elif len(proved) == len(own):
            safe[name] = intersection(proved.values())
    for names in event.cut_sets:
        if all(name in failing for name in names):
            yield intersection(failing[name] for name in names), True
    choices = [[safe[name] for name in names if name in safe] for names in event.cut_sets]
    if all(choices):
        yield intersection(max(choice, key=_volume) for choice in choices), False


def _volume(box: Box) -> float:
    return float(np.prod(box[1] - box[0]))


def output_bounds(limits: Sequence[Bounds]) -> Bounds:
    """A value cannot pass both ends of a window, so their probabilities add."""
    return sum(low for low, _ in limits), min(sum(high for _, high in limits), 1.0)


class Frechet:
    """Bounds on the event from its outputs' bounds alone.

    Outputs that share no input, nor a correlation, are independent, and their probabilities
    multiply. Among the others, Fréchet's inequalities hold whatever their dependence.
    """

    def __init__(self, event: Event, measure: Measure) -> None:
        self._event = event
        axes = {
            name: event.limits[own[0]].order.directions != NONE
            for name, own in event.outputs.items()
        }
        sets = [np.array([axes[name] for name in names]) for names in event.cut_sets]
        self._within_sets = [_dependent_groups(members, measure) for members in sets]
        self._between_sets = _dependent_groups(np.array([s.any(axis=0) for s in sets]), measure)

    def bounds(self, limits: Sequence[Bounds]) -> Bounds:
        event = self._event
        outputs = {
            name: output_bounds([limits[index] for index in own])
            for name, own in event.outputs.items()
        }
        sets = [
            _all_of([outputs[name] for name in names], groups)
            for names, groups in zip(event.cut_sets, self._within_sets, strict=True)
        ]
        lower, upper = _any_of(sets, self._between_sets)
        return lower * (1 - ROUNDING), min(upper * (1 + ROUNDING), 1.0)


def _dependent_groups(axes: Bools, measure: Measure) -> list[list[int]]:
    """Rows that rest on the same axes, or on correlated ones."""
    count, labels = connected_components(axes @ (measure.correlation != 0) @ axes.T)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def _all_of(parts: Sequence[Bounds], groups: list[list[int]]) -> Bounds:
    lower = upper = 1.0
    for group in groups:
        least, *others = sorted(parts[index][0] for index in group)
        lower *= max(least - sum(1 - other for other in others), 0.0)
        upper *= min(parts[index][1] for index in group)
    return lower, upper


def _any_of(parts: Sequence[Bounds], groups: list[list[int]]) -> Bounds:
    def any_independent(chances: list[float]) -> float:
        if max(chances) >= 1:
            return 1.0
        return abs(math.expm1(sum(math.log1p(-chance) for chance in chances)))

    return (
        any_independent([max(parts[index][0] for index in group) for group in groups]),
        any_independent([sum(parts[index][1] for index in group) for group in groups]),
    )
