"""The life of a point: proposed, held or queued, running, then done, inferred or in error."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mrm_dist.errors import InputError
from mrm_dist.method.audit import audit, audits_due
from mrm_dist.method.strategy import Goal, Proposal
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import OPEN, Outcome, Record, Settings, Summary
from mrm_dist.study.corrections import carry_over
from mrm_dist.study.dispatch import Dispatcher
from mrm_dist.study.inference import Inference, cell_fields, cell_of, outcome_of
from mrm_dist.study.rules import StopRules
from mrm_dist.study.table import PointTable

_BARREN = 200  # So many proposals in a row that need no call mean that nothing is left to try.
_NO_ERROR = dict.fromkeys(("error", "exit_status", "output", "folder"))


class StudyState:
    """A study in memory. It does no I/O: the table lists what a database has yet to store."""

    def __init__(
        self,
        cube: Cube,
        settings: Settings,
        table: PointTable | None = None,
        checked: Summary | None = None,
    ) -> None:
        self.cube = cube
        self.settings = settings
        self.table = table or PointTable()
        self.needless: set[int] = set()  # running points that another result has decided
        self._barren = 0
        self._rebuild(checked)

    @property
    def contradiction(self) -> str | None:
        return self.inference.guard.contradiction

    def summary(self) -> Summary:
        count = self.table.count
        names = ("running", "held", "queued", "inferred", "unknown", "assumed", "imported")
        tallies: dict[str, Any] = {name: count[name] for name in names}
        return Summary(
            **vars(self.inference.step()),
            **tallies,
            errors=count["error"],
            draws=self.inference.evidence.draws.resolved,
            pairs=self.inference.guard.pairs,
            contradiction=self.contradiction,
        )

    def finished(self, rules: StopRules) -> str | None:
        """Why no new point is needed, if none is."""
        if self.inference.evidence.region.used_up:
            return "the undecided region is used up"
        if self._barren >= _BARREN:
            return "no point is left that a call could decide"
        return rules.met(self.inference.step())

    def wants_calls(self, rules: StopRules) -> bool:
        """Whether a free worker might be given a point."""
        if self.contradiction:
            return False
        record = self._dispatcher.next()
        return self._may_start(record, rules) if record else self._may_propose(rules)

    def calls_left(self, rules: StopRules) -> float:
        """The most calls that can be running or still to come."""
        count = self.table.count
        new = (rules.calls or math.inf) - count["calls"] - count["reserved"]
        return sum(count[state] for state in OPEN) + (0 if self.finished(rules) else max(new, 0))

    def pending_fit(self, rules: StopRules) -> Callable[[], None] | None:
        """Slow work that the next `ask` would do, and that another thread may do first."""
        if self.contradiction or self._dispatcher.next() or not self._may_propose(rules):
            return None
        return self.inference.strategy.pending_fit()

    def ask(self, rules: StopRules, host: str | None = None) -> Record | None:
        """Start the next point. None means that nothing may start until a result comes."""
        if self.contradiction:
            return None
        while (record := self._dispatcher.next()) is None:
            if not (self._may_propose(rules) and (proposal := self._propose(rules))):
                return None
            self._enter(proposal)
        if not self._may_start(record, rules):
            return None
        return self.table.change(record.id, state="running", host=host, started=time.time())

    def tell(
        self, point_id: int, values: Mapping[str, float], seconds: float | None = None
    ) -> None:
        """Record a result. Being told it again changes nothing."""
        old, value = self._find(point_id), values[LONE_OUTPUT]
        if old.value is not None:
            if old.value != value:
                raise InputError(f"point {point_id} already has the value {old.value}, not {value}")
            return
        outcome = outcome_of(self.cube.problem.fails(value))
        rank = old.rank if old.assumed else self.table.next_rank()
        fields = _NO_ERROR | {
            "values": dict(values),
            "outcome": outcome,
            "assumed": False,
            "rank": rank,
        }
        record = self._end_call(old, state="done", seconds=seconds, **fields)
        if old.assumed and old.outcome != outcome:
            carry_over(self.cube, self.settings, self.table)
            self._rebuild()
        else:
            self._learn(record)
        self.inference.step()

    def fail(self, point_id: int, assume: Outcome = "unknown", **details: Any) -> None:
        """Record an error. `details` are the fields of the record that describe it."""
        old = self._find(point_id)
        if old.state not in OPEN:
            return
        record = self._end_call(old, state="error", **details)
        if assume == "unknown" or old.outcome in ("failure", "safe") or old.kind == "audit":
            self.inference.give_up(record)
            self._dispatcher.release(point_id)
            self._hold_back_twins(record)
        else:
            rank = self.table.next_rank()
            self._learn(self.table.change(point_id, outcome=assume, assumed=True, rank=rank))
        self.inference.step()

    def take_back(self, point_id: int) -> None:
        """A running point has no result coming: queue it again, unless it is decided by now."""
        record = self.table.records[point_id]
        if record.state != "running":
            return
        self.needless.discard(point_id)
        if record.outcome in ("failure", "safe") and not record.assumed:
            self.table.change(point_id, state="inferred")
        else:
            self._dispatcher.enqueue(point_id)

    def take_back_all(self, but: Collection[int] = ()) -> None:
        for point_id in self.table.records.keys() - but:
            self.take_back(point_id)

    def retry(self) -> tuple[int, int]:
        """Queue the points in error; return how many, and how many others need no call now."""
        errors = [record for record in self.table.records.values() if record.state == "error"]
        queued = 0
        for record in errors:
            if record.outcome == "unknown" or record.assumed:
                self.inference.reopen(record)
                self._dispatcher.enqueue(record.id)
                queued += 1
            else:
                self.table.change(record.id, state="inferred")
        self._barren = 0
        return queued, len(errors) - queued

    def adopt(self, inputs: Sequence[list[float]], values: Sequence[float], pairs: int) -> None:
        """Add results from elsewhere, whose order a guard has checked in so many pairs.

        They stay out of the budget and the estimate.
        """
        if not inputs:
            return
        self.inference.guard.pairs += pairs
        cells = self.cube.locate(inputs)
        for row, (point, value) in enumerate(zip(inputs, values, strict=True)):
            record = Record(
                self.table.next_id(),
                "imported",
                "done",
                point,
                values={LONE_OUTPUT: value},
                outcome=outcome_of(self.cube.problem.fails(value)),
                rank=self.table.next_rank(),
                **cell_fields(cells.row(row)),
            )
            self._learn(self.table.put(record), check=False)

    def _rebuild(self, checked: Summary | None = None) -> None:
        self.inference = Inference(self.cube, self.settings, self.table, checked)
        eager = self.settings.dispatch == "eager"
        self._dispatcher = Dispatcher(self.table, self.inference.evidence.pending, eager)
        self.needless.clear()
        for record in list(self.table.records.values()):
            if record.state in ("held", "queued"):
                self._dispatcher.enqueue(record.id)

    def _find(self, point_id: int) -> Record:
        record = self.table.records.get(point_id)
        if record is None or (record.started is None and record.value is None):
            raise InputError(f"no point with the id {point_id} has been asked for")
        return record

    def _within_budget(self, rules: StopRules, besides_calls: str) -> bool:
        count = self.table.count
        return rules.calls is None or count["calls"] + count[besides_calls] < rules.calls

    def _may_start(self, record: Record, rules: StopRules) -> bool:
        """The budget may have been lowered since this point was drawn."""
        return record.call is not None or self._within_budget(rules, "under way")

    def _may_propose(self, rules: StopRules) -> bool:
        count = self.table.count
        # Past this many held points, more draws would mostly be held too, and grow stale.
        crowded = count["held"] >= 32 + 12 * count["running"]
        return not crowded and self._within_budget(rules, "reserved") and not self.finished(rules)

    def _propose(self, rules: StopRules) -> Proposal | None:
        index, count, evidence = self.table.next_id(), self.table.count, self.inference.evidence
        due = audits_due(self.settings.audit, count["calls"], evidence.dimension)
        if len(evidence) and count["audit"] < due:
            rng = np.random.default_rng([self.settings.seed, index, 1])
            proposal = audit(evidence, count["audit"] % evidence.dimension, rng)
            if not self._is_known(self.cube.values(proposal.unit)):
                return proposal
        goal = Goal(rules.decide, narrow=rules.relative_width is not None)
        return self.inference.strategy.propose(index, goal)

    def _is_known(self, inputs: list[float]) -> bool:
        return any(record.inputs == inputs for record in self.table.records.values())

    def _enter(self, proposal: Proposal) -> None:
        inputs = self.cube.values(proposal.unit)
        cell = self.cube.locate(inputs)
        record = Record(
            self.table.next_id(),
            proposal.kind,
            "queued",
            inputs,
            unit=proposal.unit.tolist(),
            terms=vars(proposal.terms) if proposal.terms else None,
            memo=None if proposal.memo is None else dict(proposal.memo),
            **cell_fields(cell),
        )
        if self.inference.open(self.table.put(record), proposal, cell).state == "queued":
            self._dispatcher.enqueue(record.id)
            self._barren = 0
        else:
            self._barren += 1

    def _end_call(self, record: Record, **fields: Any) -> Record:
        self.needless.discard(record.id)
        call = record.call or self.table.count["calls"] + 1
        return self.table.change(record.id, call=call, ended=time.time(), **fields)

    def _learn(self, record: Record, *, check: bool = True) -> None:
        decided = self.inference.learn(record, check=check)
        self._barren = 0
        for point_id in (record.id, *decided):
            self._dispatcher.release(point_id)
        self.needless.update(i for i in decided if self.table.records[i].state == "running")

    def _hold_back_twins(self, failed: Record) -> None:
        """Waiting draws of the same discrete point would only end in the same error."""
        if failed.high is None:
            return
        for point_id in self.inference.evidence.pending.comparable(cell_of(failed).position):
            twin = self.table.records[point_id]
            if twin.inputs == failed.inputs and twin.state != "running":
                self.inference.give_up(self.table.change(point_id, state="inferred"))
                self._dispatcher.release(point_id)
