"""A study of the level that fails with a given probability.

It is an ordinary study of a threshold, which it chooses itself and moves until it is near the
level. So its calls, dispatch, guard and estimate of p are those of any other.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Limit
from mrm_dist.method.guided import Guided
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.rules.bound import bound
from mrm_dist.method.guided.rules.turn import Turn
from mrm_dist.method.guided.surrogates.sample import Results, has_slope
from mrm_dist.method.level import opening
from mrm_dist.method.level.bounds import NODES, OPEN_ENDED, level_bounds
from mrm_dist.method.level.curve import Curve, fit_curve
from mrm_dist.method.level.estimate import Sighting, have_met, within
from mrm_dist.method.order import Cell, PointSet
from mrm_dist.method.proposal import Estimate, Proposal
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import OPEN, Kind, Level, Record, Settings, Step, Summary
from mrm_dist.study import advice
from mrm_dist.study.checks import Check
from mrm_dist.study.flanks import Flanks
from mrm_dist.study.guard import Guard
from mrm_dist.study.inference import cell_of
from mrm_dist.study.rejudging import latest_fit, rejudge
from mrm_dist.study.rules import StopRules
from mrm_dist.study.search import Search
from mrm_dist.study.state import StudyState, Values
from mrm_dist.study.table import PointTable

_TELLING = 12  # results; so many halvings with no third value show a jump
_CHART_GROWTH = 1.2  # of the number of results, between fits of the curve
_BOUNDS_GROWTH = 1.1  # The same for the bounds, whose regions are cut afresh each time.


class LevelState(StudyState):
    def __init__(
        self,
        probability: float,
        cube: Cube,
        settings: Settings,
        table: PointTable | None = None,
        checked: Summary | None = None,
        stored: Summary | None = None,
    ) -> None:
        """`cube` has the threshold that the table was judged by, if there has been one."""
        super().__init__(cube, settings, table, checked)
        self._probability = probability
        self._search = Search.of(stored)
        self._charted: tuple[int, Curve | None] | None = None  # a fit that has yet to be used
        if checked is None:  # The effects or the tolerance have changed.
            self._search = Search(curve=self._search.curve)
            self._update()

    @property
    def refusal(self) -> str | None:
        values = self._values
        if self._threshold is not None or has_slope(values) or self.inference.void:
            return None
        exhausted = len(values) and not self._waiting() and self._opening_call() is None
        return advice.no_level(values) if len(values) >= _TELLING or exhausted else None

    def summary(self) -> Summary:
        summary, step = super().summary(), self._step()
        return replace(summary, level=step.level, search=self._search.to_data())

    def finished(self, rules: StopRules) -> str | None:
        if self._threshold is not None:
            return super().finished(rules)
        if not (self.refusal or self._waiting() or has_slope(self._values) or self._opening_call()):
            return "no point is left that a call could decide"
        return self.refusal or rules.met(self._step())

    def pending_fit(self, rules: StopRules) -> Callable[[], None] | None:
        if self._threshold is None or not self._about_to_propose(rules):
            return None
        return self._pending_chart() or super().pending_fit(rules)

    def ask(self, rules: StopRules, host: str | None = None) -> Record | None:
        record = super().ask(rules, host)
        if record is None and not self.table.count["running"]:
            self._update(now=True)
        return record

    def adopt(self, inputs: Sequence[list[float]], values: Sequence[Values], tried: Guard) -> None:
        super().adopt(inputs, values, tried)
        self._update(now=True)

    def _rebuild(self, checked: Summary | None = None) -> None:
        super()._rebuild(checked)
        self._flanks = Flanks(self.cube.measure)
        if isinstance(strategy := self.inference.strategy, Guided):
            strategy.bounding = lambda turn: self._probe_a_flank(turn) or bound(turn)

    def _enter(self, proposal: Proposal) -> None:
        if proposal.kind != "flank":
            super()._enter(proposal)
            return
        evidence, memo = self.inference.evidence, dict(proposal.memo) if proposal.memo else None
        evidence.memo = memo or evidence.memo
        self._enter_check(Check("flank", self.cube.values(proposal.ranks), memo))

    def _take_in(self, old: Record, record: Record) -> None:
        super()._take_in(old, record)
        self._update(now=self.inference.evidence.used_up)

    def _answered(self, rules: StopRules) -> str | None:
        if self._met:
            return "the bounds on the level have met"
        if (reason := self._exhausted()) and self._way_out() is None:
            return reason
        return rules.met(self._step())

    def _propose(self, rules: StopRules) -> bool:
        if self._threshold is None:
            return self._open()
        threshold = None if self._answered(rules) else self._better_threshold(rules)
        return super()._propose(rules) if threshold is None else self._move(threshold)

    @property
    def _threshold(self) -> float | None:
        return self.cube.problem.threshold

    @cached_property
    def _results(self) -> list[Record]:
        """Those with a value, in order of arrival."""
        results = (r for r in self.table.records.values() if r.value is not None)
        return sorted(results, key=lambda record: record.rank or 0)

    @cached_property
    def _values(self) -> Floats:
        return np.array([record.value for record in self._results], float)

    @property
    def _met(self) -> bool:
        return self._threshold is not None and have_met(self._search.bounds, self._values)

    def _step(self) -> Step:
        """The figures now. They enter the history as well."""
        found, bounds = Estimate(), OPEN_ENDED
        if not self.inference.void:
            bounds = self._search.bounds
            found = within(self._estimate(), bounds, self._met)
        reason = found.reason or (self.refusal and "the output is pass or fail")
        level = Level(*bounds, found.value, found.interval, self._probability, self._threshold)
        step = replace(self.inference.step(), level=vars(replace(level, no_estimate=reason)))
        self.table.note(step)
        return step

    def _estimate(self) -> Estimate:
        p = self._at_threshold()
        if p.value is None and p.reason is None:
            return self._search.earlier
        sighting = self._sighting()
        return sighting.estimate(p) if sighting else Estimate(reason=p.reason)

    def _at_threshold(self) -> Estimate:
        step = self.inference.step()
        return Estimate(step.estimate, None, step.interval, self.inference.no_estimate)

    def _sighting(self) -> Sighting | None:
        if self._threshold is None or (curve := self._search.curve) is None:
            return None
        return Sighting(self._probability, self._threshold, curve, self._values, self.cube.discrete)

    def _update(self, *, now: bool = False) -> None:
        """Results have come. Unless `now`, the bounds wait until they are enough to matter."""
        for name in "_results", "_values":
            vars(self).pop(name, None)
        count, bounded = len(self._results), self._search.bounded
        due = count > bounded and (now or self._has_grown(bounded, _BOUNDS_GROWTH))
        due = due or self._limit.tolerance > self._search.slack
        if due and not (self.inference.void or self.inference.no_bounds):
            self._bound()
        self._step()

    def _has_grown(self, since: int, growth: float) -> bool:
        count, imported = len(self._results), self.table.count["imported"]
        return count > since and count - imported >= growth * (since - imported)

    @property
    def _limit(self) -> Limit:
        """A disorder that a scout saw far from the threshold may be near one of the bounds."""
        slack = max(self.settings.tolerance, self.inference.checks.guard.largest_violation)
        return replace(self.inference.evidence.event.limits[0], tolerance=slack)

    def _bound(self) -> None:
        search, limit, cells = self._search, self._limit, [*map(cell_of, self._results)]
        rows = Cell(np.array([cell.low for cell in cells]), np.array([c.high for c in cells]))
        bounds = level_bounds(
            limit, self.cube.measure, rows, self._values, self._probability, NODES
        )
        if limit.tolerance <= search.slack:
            bounds = max(bounds[0], search.bounds[0]), min(bounds[1], search.bounds[1])
        self._search = replace(search, bounded=len(cells), bounds=bounds, slack=limit.tolerance)

    def _probe_a_flank(self, turn: Turn) -> Proposal | None:
        if self.inference.no_bounds or (sighting := self._sighting()) is None:
            return None
        level, end = sighting.level(self._at_threshold().value), int(turn.rng.integers(2))
        self._search, flank = self._flanks.advance(
            end, self._search, self._limit, self._results, sighting, level
        )
        if flank is None:
            return None
        evidence = copy(turn.evidence)  # It keeps clear of the crashes at the flanks too.
        evidence.unknown = PointSet(evidence.event.order)
        for record in self.table.records.values():
            if record.state == "error":
                evidence.unknown.add(record.id, cell_of(record).position)
        return flank.probe(replace(turn, evidence=evidence), sighting.chance(flank.limit.threshold))

    def _waiting(self) -> bool:
        return any(self.table.count[state] for state in OPEN)

    def _open(self) -> bool:
        """Enter the next call of the opening; or once that is over, take the first threshold."""
        if check := self._opening_call():
            self._enter_check(check)
            return True
        if self._waiting() or not has_slope(self._values):
            return False
        finite, side = np.isfinite(self._values), self.inference.evidence.event.limits[0].side
        aimed = np.array([record.kind == "opening" for record in self._results]) & finite
        guesses = self._values[aimed if aimed.any() else finite]
        downward = (side > 0) == (self._probability <= 0.5)
        return self._move(opening.first_threshold(guesses, self._values[finite], downward))

    def _opening_call(self) -> Check | None:
        evidence, p, seed = self.inference.evidence, self._probability, self.settings.seed
        kinds: tuple[Kind, ...] = "opening", "scout"  # A solver may well crash at the far corner.
        wanted = [(kinds[0], ranks) for ranks in opening.opening(evidence, p, seed)]
        check = self._first_new([*wanted, *zip(kinds, opening.corners(evidence, p), strict=False)])
        if check or self._waiting() or has_slope(self._values):
            return check
        ranks = np.array([cell_of(record).position for record in self._results[-_TELLING:]])
        rng = np.random.default_rng([seed, self.table.next_id(), 4])
        more = opening.toward_a_third_value(evidence, p, ranks, self._values[-_TELLING:], rng)
        return self._first_new(("opening", ranks) for ranks in more)

    def _first_new(self, wanted: Iterable[tuple[Kind, Floats]]) -> Check | None:
        known = {tuple(r.inputs) for r in self.table.records.values() if r.state != "dropped"}
        checks = (Check(kind, self.cube.values(ranks)) for kind, ranks in wanted)
        return next((check for check in checks if tuple(check.inputs) not in known), None)

    def _pending_chart(self) -> Callable[[], None] | None:
        """Slow work, like a refit. The first waits for the calls that show the slopes."""
        evidence, search, seed = self.inference.evidence, self._search, self.settings.seed
        count, seen = len(self._results), len(evidence)
        ready = search.charted or len(evidence.draws) or count > 2 * evidence.dimension + _TELLING
        if self._charted or not (ready and self._has_grown(search.charted, _CHART_GROWTH)):
            return None
        results = [Results.first(seen, evidence.limits[0], evidence.imported)]
        recipes = latest_fit(self.table)

        def chart() -> None:
            rng = np.random.default_rng([seed, seen, 5])
            try:
                with arithmetic():
                    [surface] = recipes.revised(seen, results, seed).surfaces(results)
                    curve = fit_curve(evidence.event, evidence.measure, surface, results[0], rng)
            except FitError:
                curve = None
                self.inference.strategy.failures += 1
            self._charted = count, curve

        return chart

    def _better_threshold(self, rules: StopRules) -> float | None:
        if chart := self._pending_chart():
            chart()
        charted, self._charted = self._charted, None
        if charted:
            curve = charted[1] or self._search.curve
            self._search = replace(self._search, charted=charted[0], curve=curve)
        if self._exhausted():
            self._update(now=True)
            return self._way_out()
        if not charted or (sighting := self._sighting()) is None:
            return None
        p, made = self._at_threshold(), len(self._results) - self.table.count["imported"]
        if not self._search.should_move(sighting, p, made, rules.calls):
            return None
        level, (lower, upper) = sighting.level(p.value), self._search.bounds
        if not lower < level < upper:
            level = (lower + upper) / 2 if upper - lower < np.inf else min(max(level, lower), upper)
        threshold = sighting.as_threshold(level)
        return None if threshold == self._threshold else threshold

    def _way_out(self) -> float | None:
        """With nothing left to call at this threshold, the bounds can still be bisected."""
        middle = sum(self._search.bounds) / 2
        return middle if np.isfinite(middle) and middle != self._threshold else None

    def _move(self, threshold: float) -> bool:
        """Return whether the study can go on: the guard judges a scout by the threshold."""
        made, checked = len(self._results) - self.table.count["imported"], super().summary()
        earlier = replace(self._estimate(), reason=None)
        self._search = replace(self._search, moved=made, earlier=earlier)
        rise = self.inference.evidence.event.limits[0].margin(threshold)
        self.cube = self.cube.at(threshold)
        rejudge(self.table, self.cube.problem, rise)
        self._barren = 0
        self._rebuild(replace(checked, fit=None))
        self._update()
        return not self.inference.void
