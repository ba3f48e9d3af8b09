"""What the results imply: the region, inferred outcomes, the estimate, and any contradiction."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate.average import middle
from mrm_dist.method.memos import from_data
from mrm_dist.method.order import Cell
from mrm_dist.method.pile_up import PileUp
from mrm_dist.method.proof.stream import Stream
from mrm_dist.method.proposal import Estimate, Proposal, Terms
from mrm_dist.method.strategy import Strategy
from mrm_dist.method.system import Bounds
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import OPEN, Outcome, Record, Settings, Step, Summary
from mrm_dist.study.checks import CHECKS, Checks
from mrm_dist.study.plausibility import pile_ups, why_none
from mrm_dist.study.table import PointTable

# Cutting a large region again is slow, and a resume repeats it. So after the first times, it
# waits for this many decided draws in a row.
_FIRST_RECUTS, _STREAK = 200, 4
_ROUGHLY = 10.0  # the ratio of the ends of an interval that tells scouts how deep to go
# Bounds this close, as a share of p, are the answer; and the second if the draws give none.
_MET, _NEARLY_MET = 1e-6, 0.01


def cell_of(record: Record) -> Cell:
    low = np.array(record.low)
    return Cell(low, low if record.high is None else np.array(record.high))


def cell_fields(cell: Cell) -> dict[str, Any]:
    return {"low": cell.low.tolist(), "high": None if cell.high is cell.low else cell.high.tolist()}


def outcome_of(failed: bool | None) -> Outcome:
    return "unknown" if failed is None else "failure" if failed else "safe"


def or_the_bounds(estimate: Estimate, bounds: Bounds) -> Estimate:
    """Bounds that have all but met are an answer, however few the draws."""
    lower, upper = bounds
    near = (_MET if estimate.value else _NEARLY_MET) * min(lower, 1 - upper)
    return estimate if upper - lower > near else middle(bounds)


def figures(bounds: Bounds, estimate: Estimate) -> dict[str, Any]:
    """As a summary holds those of an output, or of a point on a curve."""
    return {
        "lower": bounds[0],
        "upper": bounds[1],
        "estimate": estimate.value and float(estimate.value),
        "interval": estimate.interval and [*map(float, estimate.interval)],
        "no_estimate": estimate.reason,
    }


class Method(NamedTuple):
    """What a question is worked on with."""

    evidence: Evidence
    strategy: Strategy
    stated: Callable[[], Evidence]  # that the study's figures are of


class Inference:
    """All of it follows from the table, and is rebuilt from the table on a resume.

    `method` is given the results, which grow as they arrive.

    `checked` is a summary of that same table under the same effects and tolerance. It saves the
    guard from comparing imported rows again.
    """

    def __init__(
        self,
        cube: Cube,
        settings: Settings,
        table: PointTable,
        method: Callable[[Settings, Sequence[Record]], Method],
        checked: Summary | None,
    ) -> None:
        self.cube = cube
        self.table = table
        self.settings = settings
        self._step: Step | None = None
        self._free_draws: Counter[int] = Counter()  # by the number of results at the time
        self.no_estimate: str | None = None  # why the latest step has none
        self._results: list[Record] = []  # in order of arrival
        self.evidence, self.strategy, self._stated = method(settings, self._results)
        self.checks = Checks(cube, settings, table, self.evidence)
        trusted = checked is not None and checked.contradiction is None
        self._replay(check_imports=not trusted)
        if checked is not None and trusted:
            self.checks.guard.resume(checked)
            if checked.fit:
                self.strategy.restore(checked.fit)

    @property
    def void(self) -> bool:
        """A disorder among results that pile up at the threshold is no fault of the effects."""
        return self.checks.guard.contradiction is not None and not self.piled_up

    @cached_property
    def piles(self) -> list[PileUp]:
        """Where the solver may stop at a threshold. While there is one, no figure is given."""
        return pile_ups(self.cube, self.evidence)

    @property
    def piled_up(self) -> bool:
        return any(pile.certain for pile in self.piles)

    @property
    def no_bounds(self) -> str | None:
        return why_none(self.piles) or self._unordered

    @cached_property
    def _unordered(self) -> str | None:
        return self.cube.why_no_bounds()

    def step(self) -> Step:
        """The bounds and the estimate now. They enter the history as well."""
        if (step := self._step) is None:
            step = self._step = self._compute_step()
            self.table.note(step)
        return step

    def pending_fit(self, *, final: bool = False) -> Callable[[], None] | None:
        """The strategy's, after which the estimate is another."""
        if self.void or (fit := self.strategy.pending_fit(final=final)) is None:
            return None

        def refit() -> None:
            fit()
            self._step = None

        return refit

    @cached_property
    def stream(self) -> Stream:
        return Stream(self.evidence, self.settings.seed, self.cube.signs < 0)

    def proved(self, confidence: float | None) -> Bounds | None:
        """The proved interval. Where it misses the bounds altogether, they are the truth."""
        if confidence is None or self.void or self.piles:
            return None
        step, (lower, upper) = self.step(), self.stream.interval(confidence)
        lower, upper = max(lower, step.lower), min(upper, step.upper)
        return (lower, upper) if lower <= upper else (step.lower, step.upper)

    def outputs(self) -> dict[str, dict[str, Any]]:
        """The figures of each named output, as a summary holds them."""
        found = {}
        for output in self.cube.problem.outputs:
            guard = self.checks.guard.outputs[output.name]
            piled = why_none(self.piles, output.name)
            bounds, estimate = (0.0, 1.0), Estimate(reason=piled)
            if not (self.void or piled):
                bounds = self._stated().bounds_of(output.name)
                estimate = or_the_bounds(self.strategy.estimate_of(output.name), bounds)
            found[output.name] = figures(bounds, estimate) | {
                "no_bounds": piled or self.cube.why_no_bounds(output.name),
                "tolerance": guard.tolerance,
                "largest_violation": guard.largest_violation,
            }
        return found

    def open(self, record: Record, proposal: Proposal, cell: Cell) -> Record:
        """Take in a strategy's new point, and resolve it on the spot if that needs no call."""
        self.evidence.open(record.id, proposal, cell.position)
        if (failed := self.evidence.infer(cell.position)) is not None:
            self._settle(record.id, failed)
            self._cut_again(record)
            return self.table.change(record.id, arrival=self.table.next_arrival())
        if self._repeats_an_error(cell):
            return self.give_up(self.table.change(record.id, state="inferred"))
        return record

    def learn(self, record: Record, *, check: bool = True) -> list[int]:
        """Take in a result; return the open and unknown points that it decides."""
        evidence, values = self.evidence, record.values or {}
        self._step = None
        assumed = record.outcome == "failure" if record.assumed else None
        evidence.imported += record.kind == "imported"
        proved = evidence.learn(record.id, cell_of(record), values, assumed)
        self._results.append(record)
        vars(self).pop("piles", None)
        scout = record.id if record.kind == "scout" else None
        self.checks.guard.add(f"point {record.id}", record.inputs, values, scout=scout, check=check)
        self.checks.changed()
        if self.void:
            return []
        touched = {*evidence.pending.inside(proved), *evidence.unknown.inside(proved)}
        return list(self._settle_decided(sorted(touched)))

    def give_up(self, record: Record) -> Record:
        """A point has no result to come. It stays unknown unless another has decided it."""
        self._step = None
        self.checks.changed()
        if record.outcome in ("failure", "safe"):
            return record
        if record.kind not in CHECKS:
            self.evidence.give_up(record.id, cell_of(record).position)
        return self.table.change(record.id, outcome="unknown")

    def reopen(self, record: Record) -> None:
        """An unknown point is to run again. It counts as unknown until it has."""
        if record.outcome == "unknown" and record.kind not in CHECKS:
            self.evidence.pending.add(record.id, cell_of(record).position)

    def _settle_decided(self, ids: Iterable[int]) -> Iterable[int]:
        for point_id in ids:
            position = cell_of(self.table.records[point_id]).position
            if (failed := self.evidence.infer(position)) is not None:
                self._settle(point_id, failed)
                yield point_id

    def _settle(self, point_id: int, failed: bool) -> None:
        record = self.table.records[point_id]
        self._step = None
        self.evidence.settle(point_id, cell_of(record), failed)
        state = "inferred" if record.state in ("held", "queued") else record.state
        self.table.change(point_id, state=state, outcome=outcome_of(failed))

    def _cut_again(self, record: Record) -> None:
        evidence = self.evidence
        self._free_draws[len(evidence)] += 1
        if len(self._free_draws) <= _FIRST_RECUTS or self._free_draws[len(evidence)] >= _STREAK:
            for limit in evidence.limits:
                limit.cut_again(cell_of(record).position)

    def _repeats_an_error(self, cell: Cell) -> bool:
        unknown = self.evidence.unknown
        return bool(len(unknown) and (unknown.positions == cell.position).all(axis=1).any())

    def _replay(self, check_imports: bool) -> None:
        records = [r for r in self.table.records.values() if r.state != "dropped"]
        for record in records:
            if record.kind not in ("imported", *CHECKS):
                self._replay_point(record)
            elif record.kind == "flank":
                self.evidence.memo = record.memo or self.evidence.memo
        for record in sorted((r for r in records if r.arrival), key=lambda r: r.arrival or 0):
            if record.has_result:
                self.learn(record, check=check_imports or record.kind != "imported")
            else:
                self._cut_again(record)

    def _replay_point(self, record: Record) -> None:
        cell = cell_of(record)
        kind = "probe" if record.kind == "carried" else record.kind
        assert kind != "imported"
        terms = from_data(Terms, record.terms or None)
        proposal = Proposal(np.array(record.unit or record.low), kind, terms, record.memo)
        self.evidence.open(record.id, proposal, cell.position)
        if record.outcome == "unknown":
            self.evidence.give_up(record.id, cell.position)
            if record.state in OPEN:
                self.reopen(record)
        elif record.outcome is not None:
            self.evidence.settle(record.id, cell, record.outcome == "failure")

    def _compute_step(self) -> Step:
        calls = self.table.count["calls"]
        if self.void or self.piles:
            self.no_estimate = None if self.void else why_none(self.piles)
            return Step(calls)
        estimate = or_the_bounds(self.strategy.estimate(), self._stated().bounds)
        self.no_estimate = estimate.reason
        near = estimate.interval and estimate.interval[1] < _ROUGHLY * estimate.interval[0]
        self.checks.rough_p = estimate.value if near else None
        bounds = (0.0, 1.0) if self.no_bounds else self._stated().bounds
        numbers = estimate.value, estimate.std_error, *(estimate.interval or (None, None))
        value, error, low, high = (None if x is None else float(x) for x in numbers)
        return Step(calls, *bounds, value, error, low, high)
