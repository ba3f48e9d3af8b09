"""One reading of a study, which needs no lease and does not rebuild its region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mrm_dist.errors import ContradictionError
from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.evidence import Evidence, Reach
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.guided.surrogates.committee import Facets, Member
from mrm_dist.method.guided.surrogates.recipe import Recipe, Recipes
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.order import Cell
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.effects import limits_of
from mrm_dist.store.reader import read
from mrm_dist.store.records import Record, Settings, Summary
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.questions import question_of

_LINES = 1024
_EXACT = 1e-3  # in scores
_PLENTY = 3  # results for each coefficient, which planes cannot fit by chance


@dataclass(frozen=True)
class StudyResults:
    cube: Cube
    settings: Settings
    summary: Summary
    records: Sequence[Record]

    @classmethod
    def of(cls, opened: OpenStudy) -> Self:
        """Nothing follows from a contradicted study, so that is refused here."""
        if opened.path is None or opened.amended:
            state = opened.latest()
            settings, summary = opened.settings, state.summary()
            records = list(state.table.records.values())
        else:
            with read(opened.path) as reader:
                header, records = reader.header(), reader.points()
            settings, summary = header.settings, header.summary
        if summary.contradiction:
            raise ContradictionError(summary.contradiction)
        return cls(question_of(opened.problem, summary).cube, settings, summary, records)

    @cached_property
    def results(self) -> list[Record]:
        """In order of arrival, as the strategy saw them."""
        return sorted((r for r in self.records if r.has_result), key=lambda r: r.arrival or 0)

    @cached_property
    def inputs(self) -> Floats:
        """A row for each result."""
        rows = [record.inputs for record in self.results]
        return np.array(rows, float).reshape(-1, len(self.cube.signs))

    @cached_property
    def evidence(self) -> Evidence:
        """What the study's surrogates learn from, with no bounds."""
        return self.evidence_under(self.cube, bounded=False)

    @cached_property
    def recipes(self) -> Recipes | None:
        """Of surrogates for all the results, if those allow a fit. It goes on from the study's."""
        recipes = Recipes.latest(record.memo for record in reversed(self.records))
        fails, count = self.evidence.fails, len(self.evidence)
        if fails.all() or not fails.any():
            return None
        try:
            with arithmetic():
                return recipes.revised(count, self.first(count), self.settings.seed, thorough=True)
        except FitError:
            return None

    def outlook(self) -> Outlook | None:
        """Of the guided strategy's surrogates, fitted afresh. No bound rests on them."""
        if self.recipes is None:
            return None
        system = Target(self.evidence.event, self.evidence.measure, self.surfaces(self.recipes))
        return Outlook.of(system, _LINES, np.random.default_rng(self.settings.seed))

    def shapes(self) -> list[Surface] | None:
        """The surrogates that tell the limits' shapes best."""
        if (recipes := self.recipes) is None:
            return None
        limits = [*map(_exact_planes_alone, recipes.limits, self.first(recipes.fitted))]
        return self.surfaces(replace(recipes, limits=limits))

    def first(self, count: int) -> list[Results]:
        return [Results.first(count, limit) for limit in self.evidence.limits]

    def surfaces(self, recipes: Recipes) -> list[Surface]:
        """In the scores of this cube."""
        return recipes.surfaces(self.first(recipes.fitted))

    def reach(self, row: int) -> Reach:
        return lambda limit, failed: True

    def read_as(self, cube: Cube) -> Self:
        """The results that could have come from another problem, for surrogates of that one."""
        same_event = self.same_event(cube)
        records = [
            replace(record, memo=None, terms=None)
            for record, held in zip(self.results, cube.holds(self.inputs), strict=True)
            if held.all() and (same_event or not record.assumed)
        ]
        return replace(self, cube=cube, summary=Summary(), records=records)

    def evidence_under(
        self, cube: Cube, *, bounded: bool = True, cells: Cell | None = None
    ) -> Evidence:
        """The results under another measure or event (the paper's "Sensitivity studies").

        A result decides the same physical points whatever their distributions. An assumed
        outcome holds only for the event that it was assumed of. `cells` replace the cube's own.
        """
        evidence = Evidence(cube.event(self.settings.tolerance), cube.measure, bounded=bounded)
        rows, same_event = np.flatnonzero(self.placeable(cube)).tolist(), self.same_event(cube)
        cells = cells or cube.locate(self.inputs)
        for row in rows:
            record = self.results[row]
            assumed = record.outcome == "failure" if record.assumed and same_event else None
            evidence.learn(record.id, cells.row(row), record.values or {}, assumed, self.reach(row))
        return evidence

    def same_event(self, cube: Cube) -> bool:
        old, new = (
            [(x.side, x.threshold) for x in limits_of(c.problem)] for c in (self.cube, cube)
        )
        return old == new

    def placeable(self, cube: Cube) -> Bools:
        """A conditional distribution is known only where its parents can be."""
        problem = cube.problem
        parents = [problem.names.index(name) for item in problem._axes for name in item.given]
        if not parents or not self.results:
            return np.ones(len(self.results), bool)
        return np.asarray(cube.holds(self.inputs)[:, parents].all(axis=1))


def _exact_planes_alone(recipe: Recipe, results: Results) -> Recipe:
    """Results that crowd into a corner let a process foresee them as well, with any shape."""
    sample = results.sample

    def is_exact(member: Member) -> bool:
        fit, tested = Facets(member, sample.features), len(sample) >= _PLENTY * member.planes.size
        wrong = fit.mean(sample.points) * np.where(sample.fails, 1, -1)
        return bool(fit.several and tested and max(fit.blurs.max(), wrong.max()) < _EXACT)

    exact = [*filter(is_exact, recipe.members)]
    return replace(recipe, members=exact, lead=np.inf) if exact else recipe
