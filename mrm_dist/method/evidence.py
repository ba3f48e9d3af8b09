"""Everything that a strategy may know: the results, the region, and the points still open."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Rows
from mrm_dist.method.draws import FAILURE, SAFE, UNKNOWN, Draws
from mrm_dist.method.order import PointSet, find_decider
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Proposal


class Evidence:
    """The study writes here and strategies read. Replaying a database rebuilds it exactly.

    With discrete inputs a physical point is a whole cell of the cube. Its *position* is the
    cell's centre, and its *corner* the one from which its outcome decides most. With continuous
    inputs both are the point itself.
    """

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.region = Region(dimension)
        self.draws = Draws(dimension)
        self.pending = PointSet(dimension)  # held, queued or running
        self.unknown = PointSet(dimension)  # ended in an error, and not decided since
        self.bracket = (0.0, 1.0)  # The diagonal fails up to the first and is safe from the second.
        self.open_diagonal: dict[int, float] = {}  # pending and unknown diagonal points, by id
        self.memo: Mapping[str, Any] | None = None  # the latest that a proposal carried
        self.imported = 0  # of the results
        self._positions = Rows(dimension)
        self._corners = Rows(dimension)
        self._margins = Rows()
        self._fails = Rows(dtype=np.bool_)

    def __len__(self) -> int:
        """The number of results. The arrays below have a row for each, in order of arrival."""
        return len(self._fails)

    @property
    def positions(self) -> Floats:
        return self._positions.array

    @property
    def corners(self) -> Floats:
        return self._corners.array

    @property
    def margins(self) -> Floats:
        """The output's distance from the threshold, negative on the side of failure.

        It rises along every axis. It may be infinite, and is NaN where an outcome was assumed.
        """
        return self._margins.array

    @property
    def fails(self) -> Bools:
        return self._fails.array

    def decider(self, position: Floats) -> int | None:
        """The row of a result that decides this point."""
        row = find_decider(self.corners, self.fails, position)
        return None if row < 0 else row

    def open(self, point_id: int, proposal: Proposal, position: Floats) -> None:
        """A proposal has entered the database."""
        self.pending.add(point_id, position)
        if proposal.terms is not None:
            self.draws.add(point_id, proposal.unit, proposal.terms)
        if proposal.kind == "diagonal":
            self.open_diagonal[point_id] = float(proposal.unit[0])
        if proposal.memo is not None:
            self.memo = proposal.memo

    def settle(self, point_id: int, corner: Floats, failed: bool) -> None:
        """A point's outcome is known, from its own call or by inference."""
        self.pending.discard(point_id)
        self.unknown.discard(point_id)
        self.open_diagonal.pop(point_id, None)
        self.draws.mark(point_id, FAILURE if failed else SAFE, corner)

    def give_up(self, point_id: int, position: Floats) -> None:
        """A point's call ended in an error. It decides nothing."""
        self.pending.discard(point_id)
        if point_id not in self.unknown:
            self.unknown.add(point_id, position)
        self.draws.mark(point_id, UNKNOWN)

    def learn(self, position: Floats, corner: Floats, failed: bool, margin: float) -> None:
        """Add a result, and cut its orthant out of the region."""
        self._positions.append(position)
        self._corners.append(corner)
        self._margins.append(margin)
        self._fails.append(failed)
        self.region.cut(corner, failed)
        low, high = self.bracket
        if failed:
            self.bracket = max(low, min(corner.tolist())), high
        else:
            self.bracket = low, min(high, max(corner.tolist()))
