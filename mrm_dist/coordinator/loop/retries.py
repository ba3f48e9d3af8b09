"""When a point that ended in an error is tried again, and the pause during an outage."""

import logging
import time

log = logging.getLogger("mrm_dist")

_OUTAGE = 3  # points that have failed, with no sign since that any call works


class Retries:
    """Each wait is twice the last. In an outage, one point at a time tests whether it is over.

    The others keep their retries meanwhile. With each test one new point starts too, since the
    fault may lie with the waiting points after all.
    """

    def __init__(self, delay: float) -> None:
        self.waiting: dict[int, float] = {}  # when each is due, on the monotonic clock
        self._delay = delay
        self._began: dict[int, float] = {}  # of the calls that are running
        self._failed: dict[int, float] = {}  # when, of those that count towards an outage
        self._slowest_failure = 0.0
        self._tester: int | None = None
        self._new_allowed = 1

    def started(self, point_id: int) -> None:
        self._began[point_id] = time.monotonic()
        self.waiting.pop(point_id, None)

    def succeeded(self, point_id: int) -> None:
        self._worked(self._began.get(point_id, 0.0))

    def postpone(self, point_id: int, failures: int, seconds: float) -> float:
        """Return the wait, after a point's so-manyth failure, which took so many seconds."""
        now, wait = time.monotonic(), self._delay * 2.0 ** min(failures - 1, 60)
        self._began.pop(point_id, None)
        self._slowest_failure = max(self._slowest_failure, seconds)
        if point_id not in self._failed and len(self._failed) == _OUTAGE - 1:
            log.warning("Every call is failing, so the study pauses until one works.")
        self.waiting[point_id], self._failed[point_id] = now + wait, now
        return wait

    def forget(self, point_id: int) -> None:
        """The point neither runs nor waits any longer."""
        self._began.pop(point_id, None)
        self.waiting.pop(point_id, None)
        if point_id == self._tester:
            self._tester = None

    def next_due(self) -> int | None:
        """A point to start again now."""
        candidates = list(self.waiting)
        if self.is_outage():
            self._tester = self._tester or min(candidates, default=None)
            candidates = [self._tester] if self._tester in self.waiting else []
        point_id = min(candidates, key=self.waiting.__getitem__, default=None)
        if point_id is None or self.waiting[point_id] > time.monotonic():
            return None
        del self.waiting[point_id]
        self._new_allowed = 1
        return point_id

    def admits_new(self) -> bool:
        return not self.is_outage() or self._new_allowed > 0

    def admitted(self) -> None:
        self._new_allowed -= self.is_outage()

    def is_outage(self) -> bool:
        if len(self._failed) >= _OUTAGE:
            # Calls may take hours, so one that has far outlasted the failures is taken to work.
            long_ago = time.monotonic() - 2 * self._slowest_failure - self._delay
            self._worked(max((t for t in self._began.values() if t < long_ago), default=0.0))
        return len(self._failed) >= _OUTAGE and bool(self.waiting or self._tester)

    def _worked(self, began: float) -> None:
        """A call that works says nothing of the failures that came after it began."""
        self._failed = {point: when for point, when in self._failed.items() if when > began}
        if len(self._failed) < _OUTAGE:
            self._tester, self._new_allowed = None, 1
        if not self._failed:
            self._slowest_failure = 0.0
