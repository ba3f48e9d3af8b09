"""A study's records and history in memory, with their tallies and what is still unsaved."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from mrm_dist.store.records import OPEN, Record, Step

_ASIDE = "scout", "trace", "flank"  # No figure waits for their outcomes.


class PointTable:
    def __init__(self, records: Iterable[Record] = (), history: Iterable[Step] = ()) -> None:
        self.records: dict[int, Record] = {}
        self.history = {step.calls: step for step in history}
        self.count: Counter[str] = Counter()
        self.running: set[int] = set()
        self.unsaved: dict[int, Record] = {}
        self.unsaved_steps: dict[int, Step] = {}
        self._last_arrival = 0
        for record in records:
            self.put(record)
        self.mark_saved()

    def next_id(self) -> int:
        return len(self.records) + 1

    def next_arrival(self) -> int:
        return self._last_arrival + 1

    def put(self, record: Record) -> Record:
        if old := self.records.get(record.id):
            for tally in _tallies(old):
                self.count[tally] -= 1
        for tally in _tallies(record):
            self.count[tally] += 1
        (self.running.add if record.state == "running" else self.running.discard)(record.id)
        self.records[record.id] = self.unsaved[record.id] = record
        self._last_arrival = max(self._last_arrival, record.arrival or 0)
        return record

    def change(self, point_id: int, **fields: Any) -> Record:
        record = object.__new__(Record)  # `replace` would take a tenth of a uniform call's time.
        vars(record).update(vars(self.records[point_id]), **fields)
        return self.put(record)

    def note(self, step: Step) -> None:
        if self.history.get(step.calls) != step:
            self.history[step.calls] = self.unsaved_steps[step.calls] = step

    def mark_saved(self) -> None:
        self.unsaved.clear()
        self.unsaved_steps.clear()


def _tallies(record: Record) -> Iterator[str]:
    yield record.state
    if record.kind in ("imported", "audit"):
        yield record.kind
    if record.call is not None:
        yield "calls"
        if record.values and record.error is None:
            yield "answered"
        if record.assumed:
            yield "assumed"
        elif record.outcome == "unknown" and record.state != "done" and record.kind not in _ASIDE:
            yield "unknown"
    elif record.state in OPEN:
        yield "reserved"  # Open points count against the budget, so that each can be resolved.
        if record.state == "running":
            yield "under way"
