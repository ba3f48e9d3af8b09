"""Calls that test the declared effects, and what they have found.

Scouts, audits and traces go where results may already have decided the outcome, so none of them is
ever inferred or held. Nor are the calls that open a study or probe the flanks of a level, which are
made for their values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrm_dist.method import scouts
from mrm_dist.method.arrays import Floats
from mrm_dist.method.audit import audit, audits_due
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.measure import to_ranks
from mrm_dist.method.proposal import Proposal
from mrm_dist.method.suspicion import ROUNDS, suspicious_pair
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import OPEN, Kind, Record, Settings
from mrm_dist.study import advice, doubts
from mrm_dist.study.diagnosis import Diagnosis, diagnose
from mrm_dist.study.guard import Guard
from mrm_dist.study.table import PointTable

CHECKS: tuple[Kind, ...] = ("scout", "audit", "trace", "opening", "flank")
_SCOUTS_SHARE = 4  # One call in so many may be a scout.
_PATIENCE = 3  # rounds of suspicion


@dataclass(frozen=True)
class Check:
    kind: Kind
    inputs: list[float]
    memo: dict[str, Any] | None = None


class Checks:
    def __init__(
        self, cube: Cube, settings: Settings, table: PointTable, evidence: Evidence
    ) -> None:
        self.guard = Guard(cube.problem, settings.tolerance)
        self.rough_p: float | None = None  # the estimate, once that is known to within a factor
        self._cube = cube
        self._settings = settings
        self._table = table
        self._evidence = evidence
        self._ids = [record.id for record in table.records.values() if record.kind in CHECKS]
        self._scouted: set[int | None] = set()  # budgets under which no scout is left to send
        self._suspected: dict[int, list[Floats]] = {}  # the ranks still to try, by round
        # The guided strategy learns the slopes from them. The paper's starts on the diagonal.
        guided = settings.strategy == "guided" and evidence.dimension > 1
        self._opens_with_scouts = guided and settings.scouts
        self._medians_known = False

    def entered(self, record: Record) -> None:
        self._ids.append(record.id)
        self.changed()

    def changed(self) -> None:
        """A result or an error has come."""
        vars(self).pop("_diagnosis", None)

    @property
    def contradiction(self) -> str | None:
        if (found := self._diagnosis) is None:
            return None
        guard = self.guard.outputs[found.disorder.output]
        return advice.contradiction(self._cube.problem, guard, found, doubts.KEPT)

    def warnings(self) -> list[str]:
        found = []
        for scout, disorder in self.guard.remote.items():
            moved = [axis for axis, _ in _tails(self._table.records[scout]) if axis >= 0]
            axes = moved or np.flatnonzero(self._evidence.rising).tolist()
            found.append(advice.remote_disorder(self._cube.problem, disorder, axes))
        if crashed := [r.id for r in self._records("scout") if r.state == "error"]:
            found.append(advice.crashed_scouts(crashed))
        return found

    def trace(self) -> Check | None:
        """The next call that a contradiction's diagnosis needs, once the last has ended."""
        if self._diagnosis is None or self._diagnosis.wanted is None or self._open("trace"):
            return None
        return Check("trace", self._diagnosis.wanted)

    def queued_trace(self) -> Record | None:
        return next((r for r in self._records("trace") if r.state == "queued"), None)

    def due(self, budget: int | None, index: int, *, hurry: bool) -> Check | None:
        """`hurry` says that the study would end, but for the scouts that it has yet to send."""
        if self._cube.seeds:  # No two calls share a seed, so none could contradict another.
            return None
        if hurry:
            return self._scout(budget)
        evidence, guided, check = self._evidence, self._opens_with_scouts, self._medians()
        if budget in self._scouted or scouts.scouts_due(evidence, guided=guided, p=self.rough_p):
            check = check or self._scout(budget)
        elif guided and (len(evidence) > 1 or self._table.running):
            check = check or self._scout(budget, early=True)
        return check or self._suspicion() or self._audit(index)

    def scouting(self, budget: int | None) -> bool:
        """Whether a scout, or what follows one up, is under way or still to come."""
        return self._open("scout") or self._open("trace") or self._scout(budget) is not None

    @cached_property
    def _diagnosis(self) -> Diagnosis | None:
        if (disorder := self.guard.contradiction) is None:
            return None
        crashed = {tuple(r.inputs) for r in self._records("trace") if r.state == "error"}
        return diagnose(self._cube, self.guard.outputs[disorder.output], disorder, crashed)

    def _scout(self, budget: int | None, *, early: bool = False) -> Check | None:
        if not self._settings.scouts or self._cube.seeds:
            return None
        if follow_up := self._follow_up():
            return follow_up
        if budget not in self._scouted:
            sent = [record.memo for record in self._records("scout") if record.memo]
            # While it is a guess, the depth stays that of the first.
            reach = sent[0].get("depth") if early and sent else None
            reach = reach or scouts.depth(self._evidence, self.rough_p)
            for proposal in scouts.scouts(self._evidence, sent, budget, reach, early=early):
                if check := self._unless_known(proposal):
                    return check
            if not early:
                self._scouted.add(budget)
        return None

    def _medians(self) -> Check | None:
        """Beside it, each scout shows the effect of its own input.

        It could decide most other points, so it waits until it would keep none of them waiting.
        """
        evidence, ranks = self._evidence, np.full(self._evidence.dimension, 0.5)
        if not (self._opens_with_scouts and len(evidence)) or self._medians_known:
            return None
        if self._table.running and evidence.rising.all() and evidence.infer(ranks) is None:
            return None
        self._medians_known = True
        return self._unless_known(Proposal(ranks, "opening"))

    def _follow_up(self) -> Check | None:
        """A disorder that a scout saw far from the limit is looked for near it, once."""
        if not self.guard.remote:
            return None
        followed = {tail for record in self._records("trace") for tail in _tails(record)}
        for scout in self.guard.remote:
            for tail in sorted({*_tails(self._table.records[scout])} - followed):
                inputs = self._near_the_limit(tail)
                return Check("trace", inputs, {"tails": [list(tail)]})
        return None

    def _near_the_limit(self, tail: scouts.Tail) -> list[float]:
        """A result with one input moved. The others keep their very values, to stay comparable."""
        row, ranks = scouts.follow_up(self._evidence, tail)
        base = self._table.records[self._evidence.ids[row]].inputs
        kept = ranks == self._evidence.positions[row]
        moved = self._cube.values(ranks)
        return [old if same else new for old, new, same in zip(base, moved, kept, strict=True)]

    def _suspicion(self) -> Check | None:
        """One of the two calls that test a suspicion. Rounds in vain end the early ones."""
        evidence = self._evidence
        count = max((n for n in ROUNDS if n <= len(evidence)), default=None)
        if count is None or not self._settings.scouts:
            return None
        if count not in self._suspected:
            tested = {(r.memo or {}).get("round") for r in self._records("trace")} - {None, count}
            patient = len(tested) < _PATIENCE or count >= ROUNDS[-2]
            self._suspected = {count: list(self._suspicious(count)) if patient else []}
        waiting = self._suspected[count]
        while waiting:
            if check := self._unless_known(Proposal(waiting.pop(), "trace", memo={"round": count})):
                return check
        return None

    def _suspicious(self, count: int) -> Iterator[Floats]:
        medians = np.zeros(self._evidence.dimension)
        for limit in self._evidence.limits:
            if (pair := suspicious_pair(limit, count)) is not None:
                yield from (to_ranks(limit.own.placed(point, medians)) for point in pair)
                return

    def _audit(self, index: int) -> Check | None:
        count, evidence = self._table.count, self._evidence
        axes = np.flatnonzero(evidence.rising)
        if not len(evidence) or not len(axes):
            return None
        if count["audit"] >= audits_due(self._settings.audit, count["calls"], len(axes)):
            return None
        rng = np.random.default_rng([self._settings.seed, index, 1])
        return self._unless_known(audit(evidence, int(axes[count["audit"] % len(axes)]), rng))

    def _unless_known(self, proposal: Proposal) -> Check | None:
        inputs = self._cube.values(proposal.ranks)
        if any(record.inputs == inputs for record in self._table.records.values()):
            return None
        return Check(proposal.kind, inputs, dict(proposal.memo or {}) or None)

    def _records(self, kind: Kind) -> Iterator[Record]:
        records = (self._table.records[point_id] for point_id in self._ids)
        return (record for record in records if record.kind == kind)

    def _open(self, kind: Kind) -> bool:
        return any(record.state in OPEN for record in self._records(kind))


def _tails(record: Record) -> list[scouts.Tail]:
    return [(axis, side) for axis, side in (record.memo or {}).get("tails", ())]
