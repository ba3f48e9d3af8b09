"""Which level of the output fails with a given probability?

It is an ordinary study of a threshold, which it chooses itself and moves until it is near the
level. So its calls, dispatch, guard and estimate of p are those of any other.
"""

from collections.abc import Callable, Collection, Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mrm_dist.answer.level import of_the_level
from mrm_dist.errors import InputError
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
from mrm_dist.method.memos import from_data, to_data
from mrm_dist.method.order import Cell, PointSet
from mrm_dist.method.proposal import Estimate, Proposal
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import OPEN, Kind, Level, Record, Step, Summary
from mrm_dist.study import advice
from mrm_dist.study.checks import Check
from mrm_dist.study.inference import Inference, cell_of
from mrm_dist.study.questions.base import Question, Relocation, Steering
from mrm_dist.study.questions.level_search import Flanks, Search
from mrm_dist.study.rejudging import latest_fit
from mrm_dist.study.rules import StopRules

_TELLING = 12  # results; so many halvings with no third value show a jump
_CHART_GROWTH = 1.2  # of the number of results, between fits of the curve
_BOUNDS_GROWTH = 1.1  # The same for the bounds, whose regions are cut afresh each time.


class LevelQuestion(Question):
    def __init__(self, problem: Problem, stored: Summary) -> None:
        super().__init__(problem, stored)
        assert problem.probability is not None
        self._probability = problem.probability
        self._search: Search = from_data(Search, stored.search) or Search()
        self._charted: tuple[int, Curve | None] | None = None  # a fit that has yet to be used
        if stored.level and (threshold := stored.sought.threshold) is not None:
            self.cube = self.cube.at(threshold)

    @property
    def aimed(self) -> bool:
        return self._threshold is not None

    @property
    def refusal(self) -> str | None:
        values = self._values
        if self.aimed or has_slope(values) or self.inference.void:
            return None
        exhausted = len(values) and not self._waiting() and self._opening_call() is None
        return advice.no_level(values) if len(values) >= _TELLING or exhausted else None

    def met(self, rules: StopRules, exhausted: str | None) -> str | None:
        if not self.aimed:
            if refusal := self.refusal:
                return refusal
            if not (self._waiting() or has_slope(self._values) or self._opening_call()):
                return advice.NOTHING_LEFT
        elif self._bounds_meet:
            return "the bounds on the level have met"
        elif exhausted and self._way_out() is None:
            return exhausted
        return rules.met(of_the_level(self.step()))

    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        return {"search": to_data(self._search)}

    def check_rules(self, rules: StopRules, otherwise: str = "") -> None:
        for key in "decide", "confidence":
            if getattr(rules, key) is not None:
                raise InputError(
                    f"stop.{key} is about an unknown probability, and failure.probability gives "
                    "it. Use calls, relative_error or relative_width; or, to prove a level safe, "
                    "make that the failure.threshold"
                )
        super().check_rules(rules)

    def aim_trial(self, at_limits: Callable[[], None], at_level: Callable[[float], None]) -> None:
        at_level(self._probability)

    def trial_warnings(self, values: Collection[float]) -> list[str]:
        if len(values) > 2:
            return []
        return [
            f"These calls gave {'only one value' if len(values) == 1 else 'only two values'}. "
            "A pass/fail output has no level, so failure.probability needs the quantity that "
            "the simulator compares."
        ]

    def attach(self, inference: Inference) -> None:
        super().attach(inference)
        self._table, self._settings = inference.table, inference.settings
        self._flanks = Flanks(self.cube.measure)
        if isinstance(strategy := inference.strategy, Guided):
            strategy.bounding = lambda turn: self._probe_a_flank(turn) or bound(turn)

    def forget(self) -> None:
        self._search = Search(curve=self._search.curve)
        self.learn()

    def learn(self, *, now: bool = False) -> None:
        for name in "_results", "_values":
            vars(self).pop(name, None)
        count, bounded = len(self._results), self._search.bounded
        due = count > bounded and (now or self._has_grown(bounded, _BOUNDS_GROWTH))
        due = due or self._limit.tolerance > self._search.slack
        if due and not (self.inference.void or self.inference.no_bounds):
            self._bound()
        self.step()

    def step(self) -> Step:
        found, bounds = Estimate(), OPEN_ENDED
        if not self.inference.void:
            bounds = self._search.bounds
            found = within(self._estimate(), bounds, self._bounds_meet)
        reason = found.reason or (self.refusal and "the output is pass or fail")
        level = Level(*bounds, found.value, found.interval, self._probability, self._threshold)
        step = replace(self.inference.step(), level=vars(replace(level, no_estimate=reason)))
        self._table.note(step)
        return step

    def pending_fit(self) -> Callable[[], None] | None:
        return (self._pending_chart() or super().pending_fit()) if self.aimed else None

    def steer(self, rules: StopRules, exhausted: str | None) -> Steering:
        if not self.aimed:
            return self._open()
        if self.met(rules, exhausted):
            return None
        threshold = self._better_threshold(rules, exhausted)
        return None if threshold is None else self._move(threshold)

    @property
    def _threshold(self) -> float | None:
        return self.cube.problem.threshold

    @cached_property
    def _results(self) -> list[Record]:
        """Those with a value, in order of arrival."""
        results = (r for r in self._table.records.values() if r.value is not None)
        return sorted(results, key=lambda record: record.arrival or 0)

    @cached_property
    def _values(self) -> Floats:
        return np.array([record.value for record in self._results], float)

    @property
    def _bounds_meet(self) -> bool:
        return self.aimed and have_met(self._search.bounds, self._values)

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

    def _has_grown(self, since: int, growth: float) -> bool:
        count, imported = len(self._results), self._table.count["imported"]
        return count > since and count - imported >= growth * (since - imported)

    @property
    def _limit(self) -> Limit:
        """A disorder that a scout saw far from the threshold may be near one of the bounds."""
        slack = max(self._settings.tolerance, self.inference.checks.guard.largest_violation)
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
        for record in self._table.records.values():
            if record.state == "error":
                evidence.unknown.add(record.id, cell_of(record).position)
        return flank.probe(replace(turn, evidence=evidence), sighting.chance(flank.limit.threshold))

    def _waiting(self) -> bool:
        return any(self._table.count[state] for state in OPEN)

    def _open(self) -> Steering:
        """The next call of the opening; or once that is over, the first threshold."""
        if check := self._opening_call():
            return check
        if self._waiting() or not has_slope(self._values):
            return "wait"
        finite, side = np.isfinite(self._values), self.inference.evidence.event.limits[0].side
        aimed = np.array([record.kind == "opening" for record in self._results]) & finite
        guesses = self._values[aimed if aimed.any() else finite]
        downward = (side > 0) == (self._probability <= 0.5)
        return self._move(opening.first_threshold(guesses, self._values[finite], downward))

    def _opening_call(self) -> Check | None:
        evidence, p, seed = self.inference.evidence, self._probability, self._settings.seed
        kinds: tuple[Kind, ...] = "opening", "scout"  # A solver may well crash at the far corner.
        wanted = [(kinds[0], ranks) for ranks in opening.opening(evidence, p, seed)]
        check = self._first_new([*wanted, *zip(kinds, opening.corners(evidence, p), strict=False)])
        if check or self._waiting() or has_slope(self._values):
            return check
        ranks = np.array([cell_of(record).position for record in self._results[-_TELLING:]])
        rng = np.random.default_rng([seed, self._table.next_id(), 4])
        more = opening.toward_a_third_value(evidence, p, ranks, self._values[-_TELLING:], rng)
        return self._first_new(("opening", ranks) for ranks in more)

    def _first_new(self, wanted: Iterable[tuple[Kind, Floats]]) -> Check | None:
        known = {tuple(r.inputs) for r in self._table.records.values() if r.state != "dropped"}
        checks = (Check(kind, self.cube.values(ranks)) for kind, ranks in wanted)
        return next((check for check in checks if tuple(check.inputs) not in known), None)

    def _pending_chart(self) -> Callable[[], None] | None:
        """Slow work, like a refit. The first waits for the calls that show the slopes."""
        evidence, search, seed = self.inference.evidence, self._search, self._settings.seed
        count, seen = len(self._results), len(evidence)
        ready = search.charted or len(evidence.draws) or count > 2 * evidence.dimension + _TELLING
        if self._charted or not (ready and self._has_grown(search.charted, _CHART_GROWTH)):
            return None
        results = [Results.first(seen, evidence.limits[0], evidence.imported)]
        recipes = latest_fit(self._table)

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

    def _better_threshold(self, rules: StopRules, exhausted: str | None) -> float | None:
        if chart := self._pending_chart():
            chart()
        charted, self._charted = self._charted, None
        if charted:
            curve = charted[1] or self._search.curve
            self._search = replace(self._search, charted=charted[0], curve=curve)
        if exhausted:
            self.learn(now=True)
            return self._way_out()
        if not charted or (sighting := self._sighting()) is None:
            return None
        p, made = self._at_threshold(), len(self._results) - self._table.count["imported"]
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

    def _move(self, threshold: float) -> Relocation:
        made = len(self._results) - self._table.count["imported"]
        earlier = replace(self._estimate(), reason=None)
        self._search = replace(self._search, moved=made, earlier=earlier)
        rise = self.inference.evidence.event.limits[0].margin(threshold)
        return Relocation(self.cube.at(threshold), rise)
