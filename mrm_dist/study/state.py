"""The life of a point: proposed, held or queued, running, then done, inferred or in error."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.method.proposal import Proposal
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import CORRECTIONS, OPEN, Outcome, Record, Settings, Summary
from mrm_dist.study import advice, doubts
from mrm_dist.study.checks import CHECKS, Check
from mrm_dist.study.corrections import carry_over
from mrm_dist.study.dispatch import Dispatcher
from mrm_dist.study.guard import Guard
from mrm_dist.study.inference import cell_fields, cell_of, outcome_of
from mrm_dist.study.questions.base import Question, Relocation
from mrm_dist.study.rejudging import rejudge
from mrm_dist.study.rules import StopRules
from mrm_dist.study.table import PointTable

Values = Mapping[str, float]  # by output

_BARREN = 200  # So many proposals in a row that need no call mean that nothing is left to try.
_NO_ERROR = dict.fromkeys(("error", "exit_status", "output", "folder"))


class StudyState:
    """A study in memory. It does no I/O: the table lists what a database has yet to store."""

    def __init__(
        self,
        question: Question,
        settings: Settings,
        table: PointTable | None = None,
        checked: Summary | None = None,
    ) -> None:
        self.question = question
        self.settings = settings
        self.table = table or PointTable()
        self.needless: set[int] = set()  # running points that another result has decided
        self.rules = StopRules()  # that the summary answers: those of the latest run
        self.confidence_shown = 0.0  # the highest of any proved interval in earlier runs
        self.corrections = [w for w in CORRECTIONS if checked and w in checked.warnings]
        self._barren = 0
        self._rationed = False  # A worker has been kept waiting for the first result.
        self._rebuild(checked)
        if checked is None:
            question.forget()

    @property
    def cube(self) -> Cube:
        return self.question.cube

    @property
    def contradiction(self) -> str | None:
        return self.inference.checks.contradiction if self.inference.void else None

    def summary(self) -> Summary:
        count, inference, question = self.table.count, self.inference, self.question
        names = ("running", "held", "queued", "inferred", "unknown", "assumed", "imported")
        tallies: dict[str, Any] = {name: count[name] for name in names}
        own = question.fields(self.rules, self._exhausted())
        own["warnings"] = [*self.corrections, *own.get("warnings", ()), *self._warnings()]
        return Summary(
            **vars(question.step()),
            **tallies,
            errors=count["error"],
            draws=inference.evidence.draws.resolved,
            pairs=inference.checks.guard.pairs,
            tolerance=self.settings.tolerance,
            largest_violation=inference.checks.guard.largest_violation,
            contradiction=self.contradiction,
            no_bounds=inference.no_bounds,
            no_estimate=inference.no_estimate,
            confidence_shown=self.confidence_shown,
            outputs=inference.outputs(),
            fit=inference.strategy.to_data(),
            rules=self.rules.given(),
            aimed=question.aimed,
            **own,
        )

    def finished(self, rules: StopRules) -> str | None:
        """Why no new point is needed, if none is. Only the budget cuts the scouts short."""
        if self.inference.piled_up:
            return doubts.PILED_UP
        reason = self._answered(rules)
        if reason and self.question.aimed and self._within_budget(rules, None):
            return None if self.inference.checks.scouting(rules.calls) else reason
        return reason

    def wants_calls(self, rules: StopRules) -> bool:
        """Whether a free worker might be given a point."""
        if self.inference.void:
            return self._next_trace(rules) is not None
        record = self._dispatcher.next()
        return self._may_start(record, rules) if record else self._may_propose(rules)

    def calls_left(self, rules: StopRules) -> float:
        """The most calls that can be running or still to come."""
        count = self.table.count
        new = (rules.calls or math.inf) - count["calls"] - count["reserved"]
        return sum(count[state] for state in OPEN) + (0 if self.finished(rules) else max(new, 0))

    def pending_fit(self, rules: StopRules) -> Callable[[], None] | None:
        """Slow work that the next `ask` would do, and that another thread may do first."""
        idle = not (self.inference.void or self._dispatcher.next())
        return self.question.pending_fit() if idle and self._may_propose(rules) else None

    def conclude(self) -> bool:
        """Bring the estimate up to date with every result; return whether it was not."""
        if (fit := self.inference.pending_fit(final=True)) is not None:
            fit()
            self.summary()
        return fit is not None

    def ask(
        self, rules: StopRules, host: str | None = None, *, refit: bool = True
    ) -> Record | None:
        """Start the next point. None means that nothing may start until a result comes.

        After a contradiction, only the traces that find the input at fault may. Without
        `refit`, the latest fit serves even if another is due.
        """
        record = self._next_trace(rules) if self.inference.void else self._next(rules, refit)
        if record is None and not self.table.running and self.conclude():
            record = self._next(rules, refit)  # A stop rule may no longer be met.
        if record is None:
            if not self.table.running:
                self.question.learn(now=True)
            return None
        return self.table.change(record.id, state="running", host=host, started=time.time())

    def tell(self, point_id: int, values: Values, seconds: float | None = None) -> None:
        """Record a result. Being told it again changes nothing."""
        old = self._find(point_id)
        if old.state == "done":
            if old.values != values:
                was, now = (", ".join(map(str, v.values())) for v in (old.values or {}, values))
                raise InputError(f"point {point_id} already has the value {was}, not {now}")
            return
        outcome = outcome_of(self.cube.problem.fails(values))
        fields = _NO_ERROR | {"values": dict(values), "outcome": outcome, "assumed": False}
        self._take_in(old, self._end_call(old, state="done", seconds=seconds, **fields))

    def fail(
        self,
        point_id: int,
        assume: Outcome = "unknown",
        values: Values | None = None,
        **details: Any,
    ) -> None:
        """Record an error, with the outputs that could be read all the same.

        `details` are the fields of the record that describe it.
        """
        old = self._find(point_id)
        if old.state not in OPEN:
            return
        values = {**(values or {}), **(old.values or {})}
        fields: dict[str, Any] = {"values": values or None}
        if values and (failed := self.cube.problem.fails(values)) is not None:
            fields |= {"outcome": outcome_of(failed), "assumed": False}
        elif assume != "unknown" and old.outcome in (None, "unknown") and old.kind not in CHECKS:
            fields |= {"outcome": assume, "assumed": True}
        self._take_in(old, self._end_call(old, state="error", **fields, **details))

    def take_back(self, point_id: int) -> None:
        """A running point has no result coming: queue it again, unless it is decided by now."""
        record = self.table.records[point_id]
        if record.state != "running":
            return
        self.needless.discard(point_id)
        if record.outcome in ("failure", "safe") and not record.has_result:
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
            if record.outcome == "unknown" or record.has_result:
                self.inference.reopen(record)
                self._dispatcher.enqueue(record.id)
                queued += 1
            else:
                self.table.change(record.id, state="inferred")
        self._barren = 0
        return queued, len(errors) - queued

    def adopt(self, inputs: Sequence[list[float]], values: Sequence[Values], tried: Guard) -> None:
        """Add results that a guard has `tried`. They stay out of the budget and the estimate."""
        if not inputs:
            return
        self.inference.checks.guard.absorb(tried)
        cells = self.cube.locate(inputs)
        for row, (point, own) in enumerate(zip(inputs, values, strict=True)):
            record = Record(
                self.table.next_id(),
                "imported",
                "done",
                point,
                values=dict(own),
                outcome=outcome_of(self.cube.problem.fails(own)),
                arrival=self.table.next_arrival(),
                **cell_fields(cells.row(row)),
            )
            self._learn(self.table.put(record), check=False)
        self.question.learn(now=True)

    def _rebuild(self, checked: Summary | None = None) -> None:
        self.inference = self.question.infer(self.settings, self.table, checked)
        self.question.attach(self.inference)
        self._dispatcher = Dispatcher(self.table, self.inference.evidence, self.settings)
        self.needless.clear()
        for record in list(self.table.records.values()):
            if record.state in ("held", "queued"):
                self._dispatcher.enqueue(record.id)

    def _move(self, move: Relocation) -> None:
        checked = replace(self.summary(), fit=None)
        rejudge(self.table, move.cube.problem, move.rise)
        self._barren = 0
        self.question.cube = move.cube
        self._rebuild(checked)
        self.question.learn()

    def _warnings(self) -> list[str]:
        inference, rules = self.inference, self.rules
        if inference.void or inference.piles:
            return []
        found = inference.checks.warnings()
        if failures := inference.strategy.failures:
            found.append(advice.failed_fits(failures))
        if self._rationed and self._holds_back(rules):
            found.append(advice.RATIONED)
        if rules.confidence and rules.confidence < self.confidence_shown:
            found.append(doubts.lowered_confidence(self.confidence_shown, rules.confidence))
        return found + self.question.warnings(rules)

    def _find(self, point_id: int) -> Record:
        record = self.table.records.get(point_id)
        if record is None or (record.started is None and record.values is None):
            raise InputError(f"no point with the id {point_id} has been asked for")
        return record

    def _within_budget(self, rules: StopRules, besides_calls: str | None) -> bool:
        count = self.table.count
        besides = count[besides_calls] if besides_calls else 0
        return rules.calls is None or count["calls"] + besides < rules.calls

    def _may_start(self, record: Record, rules: StopRules) -> bool:
        """The budget may have been lowered since this point was drawn."""
        if self.inference.piled_up:
            return False
        return record.call is not None or self._within_budget(rules, "under way")

    def _exhausted(self) -> str | None:
        if self.inference.evidence.used_up:
            return "the results decide every point"
        return advice.NOTHING_LEFT if self._barren >= _BARREN else None

    def _answered(self, rules: StopRules) -> str | None:
        return self.question.met(rules, self._exhausted())

    def _may_propose(self, rules: StopRules) -> bool:
        count = self.table.count
        # Past this many held points, more draws would mostly be held too, and grow stale.
        crowded = count["held"] >= 32 + 12 * count["running"]
        return not crowded and self._within_budget(rules, "reserved") and not self.finished(rules)

    def _holds_back(self, rules: StopRules) -> bool:
        """Whether a third of the budget is running with no result yet. The rest is worth more."""
        blind = self.settings.strategy == "guided" and not len(self.inference.evidence)
        return blind and 3 * len(self.table.running) >= (rules.calls or math.inf)

    def _next(self, rules: StopRules, refit: bool) -> Record | None:
        while (record := self._dispatcher.next()) is None:
            if not (self._may_propose(rules) and self._propose(rules, refit)):
                return None
        return record if self._may_start(record, rules) else None

    def _propose(self, rules: StopRules, refit: bool) -> bool:
        """Enter a new point, unless that has to wait for a result."""
        match self.question.steer(rules, self._exhausted()):
            case Check() as call:
                self._enter_check(call)
                return True
            case Relocation() as move:
                self._move(move)
                return not self.inference.void  # The guard judges a scout by the threshold.
            case "wait":
                return False
        inference, index = self.inference, self.table.next_id()
        self._rationed = self._holds_back(rules)
        if self._rationed:
            return False
        if refit and (fit := inference.pending_fit()):
            fit()
        answered, goal = self._answered(rules) is not None, self.question.goal(rules)
        running = self._dispatcher.deciding.positions
        if check := inference.checks.due(rules.calls, index, hurry=answered):
            self._enter_check(check)
        elif not answered and (proposal := inference.strategy.propose(index, goal, running)):
            self._enter(proposal)
        else:
            return False
        return True

    def _next_trace(self, rules: StopRules) -> Record | None:
        checks = self.inference.checks
        if not self._within_budget(rules, "under way"):
            return None
        if check := checks.trace():
            self._enter_check(check)
        return checks.queued_trace()

    def _enter_check(self, check: Check) -> None:
        cell = cell_fields(self.cube.locate(check.inputs))
        record = Record(self.table.next_id(), check.kind, "queued", check.inputs, **cell)
        self.inference.checks.entered(self.table.put(replace(record, memo=check.memo)))
        self._dispatcher.enqueue(record.id)

    def _enter(self, proposal: Proposal) -> None:
        key = [self.settings.seed, self.table.next_id(), 2]
        inputs = self.cube.reseeded(self.cube.values(proposal.ranks), key)
        memo = None if proposal.memo is None else dict(proposal.memo)
        if proposal.kind == "flank":  # It is about another event, so no result here decides it.
            self.inference.evidence.memo = memo or self.inference.evidence.memo
            self._enter_check(Check("flank", inputs, memo))
            return
        cell = self.cube.locate(inputs)
        record = Record(
            self.table.next_id(),
            proposal.kind,
            "queued",
            inputs,
            unit=proposal.ranks.tolist(),
            terms=vars(proposal.terms) if proposal.terms else None,
            memo=memo,
            **cell_fields(cell),
        )
        if self.inference.open(self.table.put(record), proposal, cell).state == "queued":
            self._dispatcher.enqueue(record.id)
            self._barren = 0
        else:
            self._barren += 1

    def _take_in(self, old: Record, record: Record) -> None:
        """Learn what a call has added to what was known of its point."""
        if (record.values, record.assumed) != (old.values, old.assumed):
            if old.has_result:
                self._revise(old, record)
            else:
                self._learn(self.table.change(record.id, arrival=self.table.next_arrival()))
        if record.state == "error":
            self.inference.give_up(self.table.records[record.id])
            self._dispatcher.release(record.id)
            self._hold_back_twins(record)
        self.inference.step()
        self.question.learn(now=self.inference.evidence.used_up)

    def _revise(self, old: Record, record: Record) -> None:
        """A retry has completed a result, or has put an assumed outcome to the test."""
        limits, values = self.inference.evidence.event.limits, record.values or {}
        clear = all(x.proves(x.margin(values[x.output])) for x in limits if x.output in values)
        if old.assumed and not (clear and old.outcome == record.outcome):
            carry_over(self.question, self.settings, self.table)
        self._rebuild()

    def _end_call(self, record: Record, **fields: Any) -> Record:
        self.needless.discard(record.id)
        call = record.call or self.table.count["calls"] + 1
        return self.table.change(record.id, call=call, ended=time.time(), **fields)

    def _learn(self, record: Record, *, check: bool = True) -> None:
        decided = self.inference.learn(record, check=check)
        self._barren = 0
        self._dispatcher.release(record.id, *decided)
        self.needless.update(i for i in decided if self.table.records[i].state == "running")

    def _hold_back_twins(self, failed: Record) -> None:
        """Waiting draws of the same discrete point would only end in the same error."""
        if failed.high is None or failed.assumed:
            return
        for point_id in self.inference.evidence.pending.comparable(cell_of(failed)):
            twin = self.table.records[point_id]
            if twin.inputs == failed.inputs and twin.state != "running":
                self.inference.give_up(self.table.change(point_id, state="inferred"))
                self._dispatcher.release(point_id)
