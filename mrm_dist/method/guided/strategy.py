"""The order of play: the diagonal, a step along each axis, then probes and draws in turn."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mrm_dist.method.diagonal import diagonal_done, next_on_diagonal
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided import average
from mrm_dist.method.guided.fit import Recipe
from mrm_dist.method.guided.importance import importance_draw
from mrm_dist.method.guided.lines import Lines, aim
from mrm_dist.method.guided.probes import Prober
from mrm_dist.method.guided.sample import Results, has_slope
from mrm_dist.method.guided.space import Orthants, to_normal, to_unit
from mrm_dist.method.guided.surface import Surface
from mrm_dist.method.strategy import Estimate, Goal, Proposal
from mrm_dist.method.uniform import uniform_draw

_ODDS_RATIO = 3.5  # The surrogate soon does better than bisection, so the diagonal ends early.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples interleave draws and probes evenly, at any share.
_DRAW_SHARES = {0.01: 0.4, 0.1: 0.5, 1.0: 0.85}  # by the relative error of a single draw's term
_DRAW_SHARE_FOR_BOUNDS = 0.15


@dataclass(frozen=True)
class Fit:
    recipe: Recipe
    surface: Surface | None = None
    lines: Lines | None = None


class Guided:
    def __init__(self, evidence: Evidence, seed: int, eager: bool) -> None:
        self._evidence = evidence
        self._seed = seed
        self._eager = eager
        self._fit = Fit(Recipe(0))

    def propose(self, index: int, goal: Goal) -> Proposal | None:
        evidence = self._evidence
        if not diagonal_done(evidence, _ODDS_RATIO):
            return next_on_diagonal(evidence, self._eager)
        if step := self._axis_step():
            return step
        if refit := self.pending_fit():
            refit()
        rng = np.random.default_rng([self._seed, index])
        with arithmetic():
            proposal = self._guided(index, goal, rng) or uniform_draw(evidence, rng)
        memo = self._fit.recipe.to_memo()
        return proposal if memo == self._memo else replace(proposal, memo=memo)

    def estimate(self) -> Estimate:
        return average.estimate(self._evidence)

    def pending_fit(self) -> Callable[[], None] | None:
        evidence = self._evidence
        if evidence.dimension == 1 or not diagonal_done(evidence, _ODDS_RATIO) or self._axis_step():
            return None
        stored = Recipe.from_memo(self._memo)
        if self._fit.recipe.fitted > stored.fitted:
            return None  # A fit is waiting for its first proposal, and results must not outrun it.
        stale = stored.is_stale(Results.first(len(evidence), evidence))
        if not stale and self._fit.recipe.fitted == stored.fitted:
            return None
        results = Results.first(len(evidence) if stale else stored.fitted, evidence)

        def refit() -> None:
            with arithmetic():
                self._fit = _fit(stored, results, self._seed)

        return refit

    @property
    def _memo(self) -> Mapping[str, Any]:
        return self._evidence.memo or {}

    def _guided(self, index: int, goal: Goal, rng: np.random.Generator) -> Proposal | None:
        evidence, surface, lines = self._evidence, self._fit.surface, self._fit.lines
        if surface is None or lines is None:
            return None
        known = Orthants.of(to_normal(evidence.corners), evidence.fails)
        if index * _GOLDEN % 1 >= self._draw_share(goal, lines) and (
            probe := Prober(evidence, surface, lines, known, rng).probe(goal)
        ):
            return probe
        return importance_draw(evidence, surface, lines, known, rng)

    def _draw_share(self, goal: Goal, lines: Lines) -> float:
        """Draws teach the surrogate most where it matters, so a poor one gets more of them."""
        if goal.narrow or goal.decide is not None:
            return _DRAW_SHARE_FOR_BOUNDS
        recent = self._evidence.draws.column("variance")[-5:]
        if not len(recent):
            return 0.5
        noise = np.sqrt(np.median(recent)) / min(lines.probability, 1 - lines.probability)
        return float(np.interp(np.log(noise), np.log([*_DRAW_SHARES]), [*_DRAW_SHARES.values()]))

    def _axis_step(self) -> Proposal | None:
        """From the safe point nearest failure, one step along each axis shows the slopes."""
        evidence, memo = self._evidence, self._memo
        axis = memo.get("axis", 0)
        if axis >= evidence.dimension or "fitted" in memo or evidence.dimension == 1:
            return None
        usable = np.flatnonzero(np.isfinite(evidence.margins) & ~evidence.fails)
        if not len(usable) or (len(evidence) > 2 and not has_slope(evidence.margins)):
            return None
        row = memo.get("from", int(usable[np.argmin(evidence.margins[usable])]))
        unit = evidence.positions[row].copy()
        unit[axis] = to_unit(to_normal(evidence.corners[row]) - 1.0)[axis]
        return Proposal(unit, "probe", memo={"axis": axis + 1, "from": row})


def _fit(recipe: Recipe, results: Results, seed: int) -> Fit:
    """One that fails has no surface, so the draws are uniform until the next is due."""
    try:
        if len(results) > recipe.fitted:
            recipe = recipe.revised(results)
        if not recipe.tunings:
            return Fit(recipe)
        surface = recipe.surface(results)
        known = Orthants.of(to_normal(results.corners), results.fails)
        return Fit(
            recipe, surface, aim(surface, known, np.random.default_rng([seed, len(results), 1]))
        )
    except (ArithmeticError, ValueError):
        return Fit(Recipe(len(results)))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def arithmetic() -> Iterator[None]:
    """One BLAS thread: more are slower on matrices this small, and change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
