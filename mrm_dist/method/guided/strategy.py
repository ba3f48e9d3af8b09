"""The order of play: the diagonal, a step along each axis, then ventures, probes and draws."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all, diagonal_done, next_on_diagonal
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.choose.bounding import has_bounds, probe
from mrm_dist.method.guided.choose.covers import cover
from mrm_dist.method.guided.choose.descent import descent
from mrm_dist.method.guided.choose.opening import axis_step
from mrm_dist.method.guided.choose.ventures import Venture, Ventures
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.cloud import within_region
from mrm_dist.method.guided.estimate.line_draws import line_draw
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.estimate.mixture import GOLDEN
from mrm_dist.method.guided.outlook import Outlook, Recipes, arithmetic
from mrm_dist.method.guided.predict.sample import Results, has_slope
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.proof.needs import first_open
from mrm_dist.method.strategy import Estimate, Goal, Proposal
from mrm_dist.method.uniform import uniform_draw

_ODDS_RATIO = 3.5  # The surrogate soon does better than bisection, so the diagonal ends early.
_REFIT_GROWTH = 1.06  # of the number of results
_DRAW_SHARES = {0.01: 0.4, 0.1: 0.5, 1.0: 0.85}  # by the relative error of a single draw's term
_DRAW_SHARE_FOR_BOUNDS = 0.15
_VENTURE_EVERY = 4  # points, for as long as one is worth a call
_BLIND_P = 2e-4  # Ventures go no deeper than for this p, until they have met a failure.
_UNIMAGINED = 1e-12  # A surrogate that gives a smaller p has no failure in sight.


class Guided:
    def __init__(self, evidence: Evidence, seed: int, eager: bool) -> None:
        self._evidence = evidence
        self._seed = seed
        self._eager = eager
        self._ventures = [Ventures(limit, seed) for limit in evidence.limits]
        self._budget: int | None = None  # at the latest proposal
        self._fit: tuple[Recipes, Outlook | None] = Recipes(), None

    def propose(self, index: int, goal: Goal) -> Proposal | None:
        evidence = self._evidence
        if not diagonal_done(evidence, _ODDS_RATIO):
            return next_on_diagonal(evidence, self._eager)
        self._budget = goal.budget
        if step := axis_step(evidence, goal.budget):
            return step
        if not len(evidence) and len(evidence.pending):
            return None
        if refit := self.pending_fit():
            refit()
        recipes, outlook = self._fit
        rng = np.random.default_rng([self._seed, index])
        proposal = None
        with arithmetic(), suppress(ArithmeticError, ValueError):  # as for a fit that fails
            proposal = outlook and self._guided(outlook, index, goal, rng)
        if goal.stream and not outlook:
            proposal = first_open(goal.stream)
        proposal = proposal or uniform_draw(evidence, rng)
        if recipes.fitted == self._stored_at:
            return proposal
        return replace(proposal, memo={**(proposal.memo or {}), **recipes.to_memo()})

    def estimate(self) -> Estimate:
        return average.estimate(self._evidence)

    def estimate_of(self, output: str) -> Estimate:
        return average.estimate_of(self._evidence, output)

    def pending_fit(self) -> Callable[[], None] | None:
        evidence, stored_at, fitted = self._evidence, self._stored_at, self._fit[0].fitted
        if bisection_is_all(evidence) or not diagonal_done(evidence, _ODDS_RATIO):
            return None
        if axis_step(evidence, self._budget) or fitted > stored_at:
            return None  # A fit is waiting for its first proposal, and results must not outrun it.
        due = evidence.imported + (stored_at - evidence.imported) * _REFIT_GROWTH
        count = len(evidence) if len(evidence) > max(due, stored_at) else stored_at
        if count == fitted:
            return None
        stored = Recipes.from_memo(evidence.memo or {})
        results = [Results.first(count, limit, evidence.imported) for limit in evidence.limits]

        def refit() -> None:
            with arithmetic():
                self._fit = self._fitted(stored, count, results)

        return refit

    @property
    def _stored_at(self) -> int:
        """The number of results at the latest fit that a stored point carries."""
        memo = self._evidence.memo or {}
        return int(memo["fitted"]) if "limits" in memo else 0

    def _fitted(
        self, recipes: Recipes, count: int, results: Sequence[Results]
    ) -> tuple[Recipes, Outlook | None]:
        """One that fails has no outlook, so the draws are uniform until the next is due."""
        evidence = self._evidence
        try:
            if count > recipes.fitted:
                recipes = recipes.revised(count, results, self._seed)
            if not recipes.limits:
                return recipes, None
            return recipes, Outlook.of(
                evidence.event, evidence.measure, recipes, results, self._seed
            )
        except (ArithmeticError, ValueError):
            return Recipes(count), None

    def _guided(
        self, outlook: Outlook, index: int, goal: Goal, rng: np.random.Generator
    ) -> Proposal | None:
        if not self._last_chance(goal):
            if venture := self._venture(outlook, index, rng):
                return venture
            if not goal.stream and (step := self._descent(outlook, index, rng)):
                return step
            if index * GOLDEN % 1 >= self._draw_share(goal, outlook.probability) and (
                found := self._probe(outlook, goal, rng)
            ):
                return found
        draw = self._draw(outlook, rng)
        if draw is None or draw.terms is None:
            return None
        return replace(draw, terms=replace(draw.terms, unexplored=self._unexplored(outlook, rng)))

    def _probe(self, outlook: Outlook, goal: Goal, rng: np.random.Generator) -> Proposal | None:
        """For the proved interval while a sample is open, and otherwise for the bounds."""
        if goal.stream and (found := cover(self._evidence, outlook.surfaces, goal.stream, goal)):
            return found
        return probe(self._evidence, outlook.views, self._best_guess(outlook), goal, rng)

    def _last_chance(self, goal: Goal) -> bool:
        """Whether the calls that are left must all be draws, for there to be an estimate."""
        evidence = self._evidence
        made = len(evidence) - evidence.imported + len(evidence.pending) + len(evidence.unknown)
        missing = average.FEWEST_TERMS - len(evidence.draws)
        return goal.budget is not None and 0 < goal.budget - made <= missing and not goal.decide

    def _draw(self, outlook: Outlook, rng: np.random.Generator) -> Proposal | None:
        evidence = self._evidence
        if isinstance(outlook.sampler, Lines):
            known = Results.first(len(evidence), evidence.limits[0]).orthants
            return line_draw(evidence, outlook.surfaces[0], outlook.sampler, known, rng)
        if cloud := within_region(evidence, outlook.surfaces, outlook.probability, rng):
            return cloud.draw(evidence, rng, sharing=1.0)
        return outlook.sampler.draw(evidence, rng, 1 + (_REFIT_GROWTH - 1) * len(evidence))

    def _best_guess(self, outlook: Outlook) -> float:
        forecasts = self._evidence.draws.column("forecast")
        return float(forecasts[-1]) if len(forecasts) and forecasts[-1] else outlook.probability

    def _draw_share(self, goal: Goal, p: float) -> float:
        """Draws teach the surrogate most where it matters, so a poor one gets more of them."""
        if not (goal.stream or has_bounds(self._evidence)):
            return 1.0
        if goal.narrow or goal.decide is not None:
            return _DRAW_SHARE_FOR_BOUNDS
        recent = self._evidence.draws.column("variance")[-5:]
        if len(self._evidence.draws) < average.FEWEST_TERMS or not len(recent):
            return max(_DRAW_SHARES.values())
        noise = np.sqrt(np.median(recent)) / min(p, 1 - p)
        return float(np.interp(np.log(noise), np.log([*_DRAW_SHARES]), [*_DRAW_SHARES.values()]))

    def _venture(self, outlook: Outlook, index: int, rng: np.random.Generator) -> Proposal | None:
        """They come sooner where more modes are likely. The limits take turns."""
        evidence = self._evidence
        every = _VENTURE_EVERY // (2 if evidence.unordered.any() or outlook.faceted else 1)
        which = index // every % len(evidence.limits)
        if index % every or (venture := self._best_venture(outlook, which, rng)) is None:
            return None
        return self._probe_at(which, venture.point)

    def _descent(self, outlook: Outlook, index: int, rng: np.random.Generator) -> Proposal | None:
        """Where there are bounds, the probes do this work."""
        evidence = self._evidence
        if outlook.probability > _UNIMAGINED or evidence.fails.any() or has_bounds(evidence):
            return None
        which = index % len(evidence.limits)
        limit = evidence.limits[which]
        if not has_slope(limit.margins):
            return None
        return self._probe_at(which, descent(limit, outlook.surfaces[which], rng))

    def _probe_at(self, which: int, point: Floats) -> Proposal | None:
        """`point` is in the own scores of that limit."""
        evidence = self._evidence
        ranks = to_ranks(evidence.limits[which].own.placed(point, np.zeros(evidence.dimension)))
        return Proposal(ranks, "probe") if evidence.infer(ranks) is None else None

    def _best_venture(
        self, outlook: Outlook, which: int, rng: np.random.Generator
    ) -> Venture | None:
        evidence, p = self._evidence, outlook.probability
        if p > 0.5:
            return None
        surface, p = outlook.surfaces[which], p if evidence.fails.any() else max(p, _BLIND_P)
        others = np.concatenate([evidence.pending.positions, evidence.unknown.positions])
        return self._ventures[which].best(surface, p, surface.own.scores(to_scores(others)), rng)

    def _unexplored(self, outlook: Outlook, rng: np.random.Generator) -> float:
        """What the next venture would gain, for limits that have shown several modes already."""
        ventures = (self._best_venture(outlook, which, rng) for which in outlook.faceted)
        return max((venture.gain for venture in ventures if venture), default=0.0)
