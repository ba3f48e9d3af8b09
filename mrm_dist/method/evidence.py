"""Everything that a strategy may know: the results, the region, and the points still open."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Rows
from mrm_dist.method.draws import FAILURE, SAFE, UNKNOWN, Draws
from mrm_dist.method.event import Event
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import UNKNOWN as UNORDERED
from mrm_dist.method.order import UP, Box, Cell, PointSet, shrunk
from mrm_dist.method.proposal import Aim, Proposal
from mrm_dist.method.region import EXACT_NODES, Region
from mrm_dist.method.system import Bounds, Frechet, output_bounds, proved_boxes

Reach = Callable[[int, bool], bool]  # of a limit's index and its outcome


class Evidence:
    """The study writes here and strategies read. Replaying a stored study rebuilds it exactly."""

    def __init__(
        self, event: Event, measure: Measure, *, bounded: bool = True, nodes: int = EXACT_NODES
    ) -> None:
        """Unless `bounded`, no region is cut: that is slow, and a surrogate needs none."""
        self.event = event
        self.measure = measure
        self.dimension = measure.dimension
        self.rising = event.order.directions == UP  # the axes along which every margin rises
        self.unordered = event.order.directions == UNORDERED
        self.unordered[[*measure.seeds]] = False  # No point is ever chosen along those.
        nodes //= len(event.limits)
        self.limits = [LimitEvidence(limit, measure, nodes, bounded) for limit in event.limits]
        # The paper's case, where the one limit's own axes and region are the study's.
        self.lone = self.limits[0] if len(self.limits) == 1 and self.limits[0].own.whole else None
        self.region = Region(measure, exact_nodes=nodes) if self.lone is None else self.lone.region
        self.draws = Draws(self.dimension)
        self.pending = PointSet(event.order)  # held, queued or running
        self.unknown = PointSet(event.order)  # ended in an error, and not decided since
        self.bracket = (0.0, 1.0)  # The diagonal fails up to the first and is safe from the second.
        self.open_diagonal: dict[int, float] = {}  # pending and unknown diagonal points, by id
        self.memo: Mapping[str, Any] | None = None  # the latest that a proposal carried
        self.aims: dict[int, Aim] = {}  # of the calls made for the proved interval, by id
        self.last_aims: dict[int, Aim] = {}  # the same, by sample
        self.imported = 0  # of the results
        self.ids: list[int] = []  # of each result
        self.cells: list[Cell] = []
        self.cuts: list[list[tuple[Box, bool]]] = []  # that each result made in the region
        self._bounded = bounded
        self._axes = [np.flatnonzero(kind).tolist() for kind in (self.rising, self.unordered)]
        self._frechet = Frechet(event, measure)
        self._positions = Rows(self.dimension)
        self._fails = Rows(dtype=np.bool_)

    def __len__(self) -> int:
        """The number of results. The arrays below have a row for each, in order of arrival."""
        return len(self._fails)

    @property
    def positions(self) -> Floats:
        return self._positions.array

    @property
    def fails(self) -> Bools:
        return self._fails.array

    @property
    def bounds(self) -> Bounds:
        """On p: the tighter of the region's, and those that follow from the limits' own."""
        if self.lone is not None:
            return self.lone.bounds
        lower, upper = self._frechet.bounds([limit.bounds for limit in self.limits])
        return max(lower, self.region.lower), min(upper, self.region.upper)

    def bounds_of(self, output: str) -> Bounds:
        return output_bounds([self.limits[index].bounds for index in self.event.outputs[output]])

    @property
    def used_up(self) -> bool:
        """Whether no call could change the answer."""
        return self.region.used_up or all(limit.region.used_up for limit in self.limits)

    def infer(self, position: Floats) -> bool | None:
        """Whether a point fails, if the results tell that of each of its limits."""
        outcomes = [limit.outcome(position) for limit in self.limits]
        return None if None in outcomes else self.event.outcome(outcomes)

    def open(self, point_id: int, proposal: Proposal, position: Floats) -> None:
        """A proposal has been stored."""
        self.pending.add(point_id, position)
        if proposal.terms is not None:
            self.draws.add(point_id, proposal.ranks, proposal.terms)
        if proposal.kind == "diagonal":
            self.open_diagonal[point_id] = float(proposal.ranks[np.argmax(self.rising)])
        memo = dict(proposal.memo or {})
        if "aim" in memo:
            sample, failing = memo.pop("aim")
            self.aims[point_id] = self.last_aims[sample] = Aim(sample, failing, proposal.ranks)
        self.memo = memo or self.memo

    def settle(self, point_id: int, cell: Cell, failed: bool, proved: bool = True) -> None:
        """A point's outcome is known, from its own call or by inference."""
        self.pending.discard(point_id)
        self.unknown.discard(point_id)
        self.open_diagonal.pop(point_id, None)
        self.draws.mark(point_id, FAILURE if failed else SAFE, cell if proved else None)

    def give_up(self, point_id: int, position: Floats) -> None:
        """A point's call ended in an error, which leaves its outcome unknown."""
        self.pending.discard(point_id)
        if point_id not in self.unknown:
            self.unknown.add(point_id, position)
        self.draws.mark(point_id, UNKNOWN)

    def learn(
        self,
        point_id: int,
        cell: Cell,
        values: Mapping[str, float],
        assumed: bool | None = None,
        reaches: Reach = lambda limit, failed: True,
    ) -> list[Box]:
        """Add a result, and return the boxes that it proves something of.

        `assumed` is its outcome if its values leave that open. A result that was for other values
        of the parameters proves only the outcomes that `reaches` passes.
        """
        margins = [limit.margin(values.get(limit.output, math.nan)) for limit in self.event.limits]
        lacking = assumed if len(self.limits) == 1 else None
        outcomes = [
            lacking if math.isnan(margin) else bool(limit.fails(margin))
            for limit, margin in zip(self.event.limits, margins, strict=True)
        ]
        boxes = [
            None
            if failed is None
            else limit.learn(point_id, cell, margin, failed, len(self), reaches(i, failed))
            for i, (limit, margin, failed) in enumerate(
                zip(self.limits, margins, outcomes, strict=True)
            )
        ]
        proved = [box for box in boxes if box is not None]
        failed = self.event.outcome(outcomes)
        if failed is not None:
            self._add(point_id, cell, failed, list(proved_boxes(self.event, boxes, outcomes)))
            self.settle(point_id, cell, failed, len(proved) == len(boxes))
        elif assumed is not None:
            sure = all(reaches(index, assumed) for index in range(len(self.limits)))
            cut = self.event.order.decided(cell, assumed), assumed
            self._add(point_id, cell, assumed, [cut] * sure)
            self.settle(point_id, cell, assumed)
        return proved

    def _add(self, point_id: int, cell: Cell, failed: bool, cuts: list[tuple[Box, bool]]) -> None:
        self.ids.append(point_id)
        self.cells.append(cell)
        self._positions.append(cell.position)
        self._fails.append(failed)
        self.cuts.append(cuts)
        if self.lone is None and self._bounded:
            for box, outcome in cuts:
                self.region.cut(shrunk(box, ~self.rising), outcome)
        lows, highs = cell.low.tolist(), cell.high.tolist()
        rising, unordered = self._axes
        if rising and all((lows[i] - 0.5) * (highs[i] - 0.5) < 1e-12 for i in unordered):
            low, high = self.bracket
            if failed:
                self.bracket = max(low, min(highs[i] for i in rising)), high
            else:
                self.bracket = low, min(high, max(lows[i] for i in rising))
