"""Which waiting point may start.

Frugal dispatch holds a point that is comparable with any earlier unresolved one, whether that is
running or itself held. So no call is made that submitted work could have made needless. A draw
is never thrown away instead: that would bias the estimate.
"""

import heapq
from collections import defaultdict

from mrm_dist.method.order import PointSet
from mrm_dist.store.records import Record
from mrm_dist.study.inference import cell_of
from mrm_dist.study.table import PointTable


class Dispatcher:
    def __init__(self, table: PointTable, pending: PointSet, eager: bool) -> None:
        self._table = table
        self._pending = pending
        self._eager = eager
        self._queue: list[int] = []  # a heap: the oldest goes first
        self._waiting_for: dict[int, list[int]] = defaultdict(list)

    def enqueue(self, point_id: int) -> None:
        if self._table.records[point_id].state != "queued":
            self._table.change(point_id, state="queued")
        heapq.heappush(self._queue, point_id)

    def next(self) -> Record | None:
        """The oldest queued point that may start. Those found blocked on the way become held."""
        while self._queue:
            record = self._table.records[self._queue[0]]
            if record.state == "queued":
                if (blocker := self._blocker(record)) is None:
                    return record
                self._table.change(record.id, state="held")
                self._waiting_for[blocker].append(record.id)
            heapq.heappop(self._queue)
        return None

    def release(self, resolved: int) -> None:
        """Look again at the points that waited for this one."""
        for point_id in self._waiting_for.pop(resolved, ()):
            if self._table.records[point_id].state == "held":
                self.enqueue(point_id)

    def _blocker(self, record: Record) -> int | None:
        """The latest point in this one's way, as the likeliest to resolve last."""
        if record.id not in self._pending or len(self._pending) == 1:
            return None
        if self._eager and record.high is None:
            return None
        records = self._table.records
        for other in reversed(self._pending.comparable(cell_of(record))):
            ahead = other < record.id or records[other].state == "running"
            # Even eager dispatch never simulates one discrete point twice.
            if ahead and (not self._eager or records[other].inputs == record.inputs):
                return other
        return None
