"""Which points a result decides. That is a fact about the simulator, whatever the measure."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, Rows, compiled, part

# What moving along an axis does to a margin.
UP, DOWN, NONE, UNKNOWN = 1, -1, 0, 2

Box = Floats  # of ranks: a row for its low corner, and one for its high corner


@dataclass(frozen=True)
class Cell:
    """The ranks that map to one physical point: flat but for its discrete axes."""

    low: Floats
    high: Floats

    @classmethod
    def at(cls, position: Floats) -> "Cell":
        return cls(position, position)

    @property
    def position(self) -> Floats:
        return self.low if self.low is self.high else (self.low + self.high) / 2

    def row(self, index: int) -> "Cell":
        """One cell out of rows of them."""
        low = self.low[index]
        return Cell(low, low if self.low is self.high else self.high[index])


@dataclass(frozen=True)
class Order:
    directions: Ints  # UP, DOWN, NONE or UNKNOWN, for each axis

    @classmethod
    def rising(cls, dimension: int) -> "Order":
        """The paper's case."""
        return cls(np.full(dimension, UP))

    @classmethod
    def common(cls, orders: Iterable["Order"]) -> "Order":
        """What all of these agree on."""
        return cls(reduce(agreed, (order.directions for order in orders)))

    def times(self, signs: Ints | int) -> "Order":
        """With the axes of negative sign turned round; or for a single sign, the margin."""
        return Order(np.where(self.directions == UNKNOWN, UNKNOWN, self.directions * signs))

    def decided(self, cell: Cell, failed: bool) -> Box:
        """The points that share this outcome: for the paper's order, an orthant.

        Rows of cells give rows of boxes.
        """
        sides = np.array([cell.low, cell.high]).swapaxes(0, -2)
        return np.ascontiguousarray(np.where(self._open[failed], _CUBE, sides))

    def apart(self, points: Floats, others: Floats) -> Iterator[Floats]:
        """The rows of ranks that are comparable with none of the others."""
        slack = 1e-9 * others + 1e-15  # Ranks this close may round to one physical value.
        cells = Cell(others - slack, others + slack)
        both = np.concatenate([self.decided(cells, failed) for failed in (True, False)])
        return (point for point in points if last_holding(both, point) < 0)

    @cached_property
    def _open(self) -> dict[bool, Bools]:
        """By outcome, the sides of a cell that give way to the cube's own."""
        up, down = (np.isin(self.directions, (way, NONE)) for way in (UP, DOWN))
        return {True: np.array([up, down]), False: np.array([down, up])}


_CUBE = np.array([[0.0], [1.0]])
_INWARD = np.array([[1.0], [-1.0]]) * 2.0**-51


def agreed(first: Ints, second: Ints) -> Ints:
    """The direction of something that rises with both of two others."""
    either = np.where(first == NONE, second, first)
    return np.where((second == NONE) | (second == either), either, UNKNOWN)


def intersection(boxes: Iterable[Box]) -> Box:
    return reduce(lambda a, b: np.array([np.maximum(a[0], b[0]), np.minimum(a[1], b[1])]), boxes)


def shrunk(box: Box, axes: Bools) -> Box:
    """Less what rounding may have added along these axes, where a side is far from rank 0.

    There a small probability is the difference of two large ranks, and has few digits.
    """
    return np.asarray(box * (1 + _INWARD * (axes & (box != _CUBE))))


@part
def _holds(box: Box, point: Floats) -> bool:
    axis = 0
    while axis < len(point) and box[0, axis] <= point[axis] <= box[1, axis]:
        axis += 1
    return axis == len(point)


@compiled
def last_holding(boxes: Floats, point: Floats) -> int:
    """The row of a box that holds the point, or -1."""
    for row in range(len(boxes) - 1, -1, -1):
        if _holds(boxes[row], point):
            return row
    return -1


@compiled
def rows_inside(points: Floats, box: Box) -> Ints:
    rows = np.empty(len(points), np.int64)
    found = 0
    for row in range(len(points)):
        if _holds(box, points[row]):
            rows[found] = row
            found += 1
    return rows[:found]


class PointSet:
    """Points by id, searchable by an order."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._positions = Rows(len(order.directions))
        self._ids: list[int] = []
        self._rows: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[int]:
        return iter(self._ids)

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

    def comparable(self, cell: Cell) -> list[int]:
        return self.inside(self._order.decided(cell, failed) for failed in (True, False))

    def inside(self, boxes: Iterable[Box]) -> list[int]:
        if not self._ids:
            return []
        return sorted({self._ids[row] for box in boxes for row in rows_inside(self.positions, box)})
