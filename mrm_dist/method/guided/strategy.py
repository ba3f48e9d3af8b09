"""The guided strategy: an opening, and then a list of rules that share the calls."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all, diagonal_done, next_on_diagonal
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.guided.rules import opening
from mrm_dist.method.guided.rules.bound import bound
from mrm_dist.method.guided.rules.draw import draw
from mrm_dist.method.guided.rules.learn import learn_roughly
from mrm_dist.method.guided.rules.shares import due_rules, may_draw
from mrm_dist.method.guided.rules.turn import Rule, Turn
from mrm_dist.method.guided.rules.venture import unmet
from mrm_dist.method.guided.surrogates.recipe import Recipes
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.proof.needs import first_open
from mrm_dist.method.proposal import Estimate, Proposal
from mrm_dist.method.strategy import Goal, Strategy
from mrm_dist.method.uniform import uniform_draw

_LINES, _FINAL_LINES = 256, (1024, 8192)
_FINAL_ROWS = 900
_FINENESS = 20  # a final forecast's doubt, over the part of it that comes from integrating


class Guided(Strategy):
    growth = 1.06  # of the number of results, from one fit to the next

    def __init__(self, evidence: Evidence, seed: int, eager: bool) -> None:
        super().__init__(evidence, seed, eager)
        self.bounding: Rule = bound
        self._budget: int | None = None  # at the latest proposal
        self._fit: tuple[Recipes, Outlook | None] = Recipes(), None
        self._forecasts: tuple[int, bool, list[Forecast]] = 0, False, []

    def propose(self, index: int, goal: Goal, running: Floats) -> Proposal | None:
        evidence, rng = self._evidence, np.random.default_rng([self._seed, index])
        self._budget = goal.budget
        if bisection_is_all(evidence) and not diagonal_done(evidence):
            return next_on_diagonal(evidence, self._eager)
        if not self._can_fit():
            if found := opening.opening(evidence, running, rng):
                return found
            return None if len(evidence.pending) or len(running) else uniform_draw(evidence, rng)
        if not self._fit[0].fitted and (refit := self.pending_fit()):
            refit()
        recipes, outlook = self._fit
        if outlook is None:
            proposal = first_open(goal.stream) if goal.stream else None
        else:
            turn = Turn(evidence, outlook, goal, running, rng)
            if (proposal := self._by_the_rules(index, turn)) is None and not may_draw(turn):
                return None
        proposal = proposal or uniform_draw(evidence, rng)
        if recipes.fitted == self._stored_at:
            return proposal
        return replace(proposal, memo={**(proposal.memo or {}), **recipes.to_memo()})

    def estimate(self) -> Estimate:
        found = average.estimate(self._evidence, next(iter(self._forecasts[2]), None))
        if found.value is None and len(self._evidence):
            return Estimate(reason=found.reason or self._too_little(len(self._evidence)))
        return found

    def estimate_of(self, output: str) -> Estimate:
        """The draws serve the system, so an output's estimate is its forecast alone."""
        evidence, forecasts = self._evidence, self._forecasts[2]
        if len(evidence.event.outputs) == 1:
            return self.estimate()
        if not forecasts:
            return Estimate()
        forecast = forecasts[1 + [*evidence.event.outputs].index(output)]
        return average.within(average.combined(forecast), evidence.bounds_of(output))

    def pending_fit(self, *, final: bool = False) -> Callable[[], None] | None:
        evidence, stored_at, (recipes, _) = self._evidence, self._stored_at, self._fit
        count = len(evidence)
        if not self._can_fit() or (final and self._forecasts[:2] == (count, True)):
            return None
        if not final:
            if count < self._due_after(max(stored_at, recipes.fitted)):
                count = max(stored_at, recipes.fitted)
            elif stored_at and not recipes.fitted:  # Scouts store no fit, so a resume may lack one.
                count = stored_at
                while self._due_after(count) <= len(evidence):
                    count = self._due_after(count)
            if count == recipes.fitted:
                return None
        stored = Recipes.latest([evidence.memo])
        results = [Results.first(count, limit, evidence.imported) for limit in evidence.limits]
        results = [replace(own, most=_FINAL_ROWS) if final else own for own in results]
        return lambda: self._refit(stored, results, count, final)

    def to_data(self) -> dict[str, Any]:
        count, final, forecasts = self._forecasts
        found = [asdict(forecast) for forecast in forecasts]
        return {"fitted": count, "final": final, "forecasts": found, "failures": self.failures}

    def restore(self, data: Mapping[str, Any]) -> None:
        self._forecasts = data["fitted"], data["final"], [Forecast(**f) for f in data["forecasts"]]
        self.failures = data["failures"]

    def _due_after(self, fitted: int) -> int:
        """The number of results at which the next fit is due. One of several limits costs more."""
        step = max(fitted - self._evidence.imported, 0) * (self.growth - 1) + 1
        return fitted + int(step * min(len(self._evidence.limits) ** 0.5, 3))

    def _can_fit(self) -> bool:
        evidence = self._evidence
        if bisection_is_all(evidence) or not len(evidence):
            return False
        return bool(self._stored_at) or opening.is_over(evidence, self._budget)

    @property
    def _stored_at(self) -> int:
        """The number of results at the latest fit that a stored point carries."""
        return int((self._evidence.memo or {}).get("fit", {}).get("fitted", 0))

    def _refit(self, recipes: Recipes, results: list[Results], count: int, final: bool) -> None:
        """A final fit serves the estimate alone, so that a study goes on as if it had not paused.

        One that fails has no outlook, so the draws are uniform until the next is due.
        """
        evidence, rng = self._evidence, np.random.default_rng([self._seed, count, 1])
        outlook = None
        try:
            with arithmetic():
                if count > recipes.fitted or final:
                    recipes = recipes.revised(count, results, self._seed, thorough=final)
                if recipes.limits:
                    system = Target(evidence.event, evidence.measure, recipes.surfaces(results))
                    outlook = self._foresee(system, count, final, rng)
        except FitError:
            self.failures += 1
            recipes, outlook = Recipes(count), None
        if final:
            self._forecasts = count, True, self._forecasts[2]
        else:
            self._fit = recipes, outlook

    def _foresee(
        self, system: Target, count: int, final: bool, rng: np.random.Generator
    ) -> Outlook:
        outlook = Outlook.of(system, _LINES, rng)
        if final:  # Enough lines for the integral to add little to the error.
            first = outlook.forecasts[0]
            needed = (_FINENESS * first.noise / max(first.doubt, 1e-12)) ** 1.5
            lines = int(np.clip(needed * _LINES, *_FINAL_LINES))
            outlook = Outlook.of(system, lines, rng)
        if (count, final) >= self._forecasts[:2]:
            own, *outputs = outlook.forecasts
            forecasts = [replace(own, unmet=unmet(outlook, rng)), *outputs]
            self._forecasts = count, final, [] if self._too_little(count) else forecasts
        return outlook

    def _too_little(self, count: int) -> str | None:
        """Why so many results leave the limit a guess that no interval could cover, if they do."""
        fails = self._evidence.fails[:count]
        if count and fails.all() == fails.any():
            return "every call has failed" if fails.any() else "no call has failed"
        if count <= max(len(limit.own.axes) for limit in self._evidence.limits):
            return "there are fewer results than inputs"
        return None

    def _by_the_rules(self, index: int, turn: Turn) -> Proposal | None:
        try:
            with arithmetic():
                return next(filter(None, self._offers(index, turn)), None)
        except FitError:
            self.failures += 1
            return None

    def _offers(self, index: int, turn: Turn) -> Iterator[Proposal | None]:
        """If no rule whose turn it is has a point, any other will do."""
        last = (draw,) if may_draw(turn) else (learn_roughly, bound) * 3
        return (rule(turn) for rule in (*due_rules(index, turn, self.bounding), bound, *last))
