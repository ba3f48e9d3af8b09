"""The partial order of the cube: which points a result decides, and which are comparable."""

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, Rows, compiled


@compiled
def _related(points: Floats, row: int, point: Floats, below: bool) -> bool:
    """Whether `points[row]` is at or below (or above) `point` on every axis."""
    for axis in range(len(point)):
        if points[row, axis] > point[axis] if below else points[row, axis] < point[axis]:
            return False
    return True


@compiled
def _select(points: Floats, point: Floats, below: bool, above: bool) -> Ints:
    rows = np.empty(len(points), np.int64)
    found = 0
    for row in range(len(points)):
        if (below and _related(points, row, point, True)) or (
            above and _related(points, row, point, False)
        ):
            rows[found] = row
            found += 1
    return rows[:found]


@compiled
def find_decider(corners: Floats, fails: Bools, point: Floats) -> int:
    """The row of a failure above `point` or a safe result below it; -1 if there is none."""
    for row in range(len(corners) - 1, -1, -1):
        if _related(corners, row, point, not fails[row]):
            return row
    return -1


class PointSet:
    """Points by id, searchable by the partial order."""

    def __init__(self, dimension: int) -> None:
        self._positions = Rows(dimension)
        self._ids: list[int] = []
        self._rows: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._ids)

    def __contains__(self, point_id: int) -> bool:
        return point_id in self._rows

    @property
    def positions(self) -> Floats:
        """A row per point, in no fixed order."""
        return self._positions.array

    def add(self, point_id: int, position: Floats) -> None:
        self._rows[point_id] = len(self._ids)
        self._ids.append(point_id)
        self._positions.append(position)

    def discard(self, point_id: int) -> None:
        row = self._rows.pop(point_id, None)
        if row is None:
            return
        self._positions.replace_with_last(row)
        last = self._ids.pop()
        if last != point_id:
            self._ids[row] = last
            self._rows[last] = row

    def comparable(self, position: Floats) -> list[int]:
        return self._find(position, below=True, above=True)

    def decided_by(self, corner: Floats, failed: bool) -> list[int]:
        return self._find(corner, below=failed, above=not failed)

    def _find(self, position: Floats, *, below: bool, above: bool) -> list[int]:
        if not self._ids:
            return []
        return sorted(self._ids[row] for row in _select(self.positions, position, below, above))
