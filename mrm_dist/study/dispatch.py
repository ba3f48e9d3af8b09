"""Which waiting point may start.

Frugal dispatch holds a point that a running call could decide, so that no call is made that
submitted work could have made needless. The paper's strategy also holds it behind any earlier point
that is itself held. A draw is never thrown away instead: that would bias the estimate.
"""

import heapq
from collections import defaultdict

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.order import PointSet
from mrm_dist.store.records import Record, Settings
from mrm_dist.study.checks import CHECKS
from mrm_dist.study.inference import cell_of
from mrm_dist.study.table import PointTable


class Dispatcher:
    def __init__(self, table: PointTable, evidence: Evidence, settings: Settings) -> None:
        self._table = table
        self._evidence = evidence
        self._eager = settings.dispatch == "eager"
        self._in_order = settings.strategy == "uniform"
        self._queue: list[int] = []  # a heap: the oldest goes first
        self._waiting_for: dict[int, list[int]] = defaultdict(list)
        self._deciding = PointSet(evidence.event.order)
        self._seen: set[int] = set()  # the running points that it is up to date with
        self._checks: set[int] = set()  # among the deciding

    @property
    def deciding(self) -> PointSet:
        """The running calls whose outcomes the results do not imply."""
        running, records = self._table.running, self._table.records
        for point_id in self._seen - running:
            self._deciding.discard(point_id)
        for point_id in sorted(running - self._seen):
            record = records[point_id]
            if self._evidence.infer(position := cell_of(record).position) is None:
                self._deciding.add(point_id, position)
                self._checks |= {point_id} if record.kind in CHECKS else set()
        self._seen = set(running)
        return self._deciding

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

    def release(self, *resolved: int) -> None:
        """Look again at the points that waited for these, or for a check that is now implied."""
        self._checks &= self._table.running
        cells = {check: cell_of(self._table.records[check]) for check in sorted(self._checks)}
        implied = [
            i for i, cell in cells.items() if self._evidence.infer(cell.position) is not None
        ]
        self._checks -= {*implied}
        for point_id in *resolved, *implied:
            self._seen.discard(point_id)
            self._deciding.discard(point_id)
            for waiting in self._waiting_for.pop(point_id, ()):
                if self._table.records[waiting].state == "held":
                    self.enqueue(waiting)

    def _blocker(self, record: Record) -> int | None:
        """The latest point in this one's way, as the likeliest to resolve last."""
        pending = self._evidence.pending
        if record.id not in pending or (self._eager and record.high is None):
            return None
        cell = cell_of(record)
        ahead = self.deciding.comparable(cell) if self._table.running else []
        if self._in_order and len(pending) > 1:
            ahead += [other for other in pending.comparable(cell) if other < record.id]
        if self._eager:  # Even eager dispatch never simulates one discrete point twice.
            ahead = [other for other in ahead if self._table.records[other].inputs == record.inputs]
        return max(ahead, default=None)
