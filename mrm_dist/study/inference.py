"""What the results imply: the region, inferred outcomes, the estimate, and any contradiction."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided import Guided
from mrm_dist.method.strategy import Estimate, Proposal, Strategy, Terms
from mrm_dist.method.uniform import Uniform
from mrm_dist.problem.cube import Cell, Cube
from mrm_dist.store.records import OPEN, Outcome, Record, Settings, Step, Summary
from mrm_dist.study.guard import Guard
from mrm_dist.study.table import PointTable

STRATEGIES: dict[str, Callable[[Evidence, int, bool], Strategy]] = {
    "guided": Guided,
    "uniform": Uniform,
}

# Cutting a large region again is slow, and a resume repeats it. So after the first times, it
# waits for this many decided draws in a row.
_FIRST_RECUTS, _STREAK = 200, 4


def cell_of(record: Record) -> Cell:
    low = np.array(record.low)
    return Cell(low, low if record.high is None else np.array(record.high))


def cell_fields(cell: Cell) -> dict[str, Any]:
    return {"low": cell.low.tolist(), "high": None if cell.high is cell.low else cell.high.tolist()}


def outcome_of(failed: bool) -> Outcome:
    return "failure" if failed else "safe"


class Inference:
    """All of it follows from the table, and is rebuilt from the table on a resume.

    `checked` is a summary of that same table under the same tolerance. It saves the guard from
    comparing every pair again.
    """

    def __init__(
        self, cube: Cube, settings: Settings, table: PointTable, checked: Summary | None = None
    ) -> None:
        self._cube = cube
        self._table = table
        self._step: Step | None = None
        self._rows: dict[int, int] = {}  # of each result in the evidence
        self._free_draws: Counter[int] = Counter()  # by the number of results at the time
        self.evidence = Evidence(len(cube.marginals))
        eager = settings.dispatch == "eager"
        self.strategy = STRATEGIES[settings.strategy](self.evidence, settings.seed, eager)
        self.guard = Guard(cube, settings.tolerance)
        if checked is not None:
            self.guard.pairs, self.guard.contradiction = checked.pairs, checked.contradiction
        self._replay(check=checked is None)

    def step(self) -> Step:
        """The bounds and the estimate now. They enter the history as well."""
        if self._step is None:
            self._step = self._compute_step()
            self._table.note(self._step)
        return self._step

    def open(self, record: Record, proposal: Proposal, cell: Cell) -> Record:
        """Take in a new point, and resolve it on the spot if that needs no call."""
        if record.kind == "audit":
            return record
        self.evidence.open(record.id, proposal, cell.position)
        if (row := self.evidence.decider(cell.position)) is not None:
            self._settle(record.id, bool(self.evidence.fails[row]))
            self._cut_again(record)
            return self._table.change(record.id, rank=self._table.next_rank())
        if self._repeats_an_error(cell):
            return self.give_up(self._table.change(record.id, state="inferred"))
        return record

    def learn(self, record: Record, *, check: bool = True) -> list[int]:
        """Take in an outcome; return the open and unknown points that it decides."""
        evidence, cell, failed = self.evidence, cell_of(record), record.outcome == "failure"
        corner = cell.corner(failed)
        self._step = None
        margin = math.nan if record.value is None else self._cube.margin(record.value)
        if record.id in self._rows:  # A retry has confirmed an assumed outcome.
            evidence.margins[self._rows[record.id]] = margin
        else:
            self._rows[record.id] = len(evidence)
            evidence.settle(record.id, corner, failed)
            evidence.imported += record.kind == "imported"
            evidence.learn(cell.position, corner, failed, margin)
        if record.value is not None:
            self.guard.add(f"point {record.id}", record.inputs, record.value, check=check)
        if self.guard.contradiction:
            return []
        open_sets = evidence.pending, evidence.unknown
        decided = sorted({i for points in open_sets for i in points.decided_by(corner, failed)})
        for point_id in decided:
            self._settle(point_id, failed)
        return decided

    def give_up(self, record: Record) -> Record:
        """A point has no result to come. It stays unknown unless another has decided it."""
        self._step = None
        if record.outcome in ("failure", "safe"):
            return record
        if record.kind != "audit":
            self.evidence.give_up(record.id, cell_of(record).position)
        return self._table.change(record.id, outcome="unknown")

    def reopen(self, record: Record) -> None:
        """An unknown point is to run again. It counts as unknown until it has."""
        if record.outcome == "unknown" and record.kind != "audit":
            self.evidence.pending.add(record.id, cell_of(record).position)

    def _settle(self, point_id: int, failed: bool) -> None:
        record = self._table.records[point_id]
        self._step = None
        self.evidence.settle(point_id, cell_of(record).corner(failed), failed)
        state = "inferred" if record.state in ("held", "queued") else record.state
        self._table.change(point_id, state=state, outcome=outcome_of(failed))

    def _cut_again(self, record: Record) -> None:
        """A decided point in the region shows a skipped cut, which may be worth making by now."""
        evidence = self.evidence
        self._free_draws[len(evidence)] += 1
        if len(self._free_draws) > _FIRST_RECUTS and self._free_draws[len(evidence)] < _STREAK:
            return
        if (row := evidence.decider(cell_of(record).position)) is not None:
            evidence.region.cut(evidence.corners[row], bool(evidence.fails[row]))

    def _repeats_an_error(self, cell: Cell) -> bool:
        unknown = self.evidence.unknown
        return bool(len(unknown) and (unknown.positions == cell.position).all(axis=1).any())

    def _replay(self, check: bool) -> None:
        records = [r for r in self._table.records.values() if r.state != "dropped"]
        for record in records:
            if record.kind not in ("imported", "audit"):
                self._replay_point(record)
        for record in sorted((r for r in records if r.rank), key=lambda r: r.rank or 0):
            if record.value is not None or record.assumed:
                self.learn(record, check=check)
            else:
                self._cut_again(record)

    def _replay_point(self, record: Record) -> None:
        cell = cell_of(record)
        kind = "probe" if record.kind == "carried" else record.kind
        assert kind != "imported"
        terms = Terms(**record.terms) if record.terms else None
        proposal = Proposal(np.array(record.unit or record.low), kind, terms, record.memo)
        self.evidence.open(record.id, proposal, cell.position)
        if record.outcome == "unknown":
            self.evidence.give_up(record.id, cell.position)
            if record.state in OPEN:
                self.reopen(record)
        elif record.outcome is not None:
            failed = record.outcome == "failure"
            self.evidence.settle(record.id, cell.corner(failed), failed)

    def _compute_step(self) -> Step:
        calls = self._table.count["calls"]
        if self.guard.contradiction:
            return Step(calls)
        lower, upper = self.evidence.region.lower, self.evidence.region.upper
        estimate = self.strategy.estimate()
        # Bounds that have all but met are an answer, however few the draws.
        near = (1e-9 if estimate.value else 0.01) * min(lower, 1 - upper)
        if upper - lower <= near or self.evidence.region.volume == 0:
            estimate = Estimate((lower + upper) / 2, (upper - lower) / 12**0.5, (lower, upper))
        figures = estimate.value, estimate.std_error, *(estimate.interval or (None, None))
        return Step(calls, lower, upper, *(None if x is None else float(x) for x in figures))
