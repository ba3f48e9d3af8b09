"""A study with parameters, read at some values of them as if it had been made for those."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.evidence import Reach
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.surrogates.recipe import Recipes
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.proposal import Estimate
from mrm_dist.parametric.section import Section, Whole
from mrm_dist.parametric.strategy import FINE, estimate_from, outlook_of
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import Summary
from mrm_dist.study.inference import figures


@dataclass(frozen=True)
class SectionResults(StudyResults):
    """Its surrogates are the whole study's, and its results prove only what reaches it."""

    whole: StudyResults
    section: Section

    @classmethod
    def at(cls, whole: StudyResults, values: Mapping[str, float]) -> "SectionResults":
        shared = Whole(whole.cube, whole.settings.tolerance, whole.results)
        records = [
            replace(record, inputs=record.inputs[: shared.inputs]) for record in whole.results
        ]
        cube, section = Cube(whole.cube.problem._at(values)), Section(shared, values, bounded=False)
        found = cls(cube, whole.settings, whole.summary, records, whole, section)
        return replace(found, summary=found._figures())

    @cached_property
    def recipes(self) -> Recipes | None:
        return self.whole.recipes

    def first(self, count: int) -> list[Results]:
        return self.whole.first(count)

    def surfaces(self, recipes: Recipes) -> list[Surface]:
        return [*self.section.target(self.whole.surfaces(recipes)).surfaces]

    def reach(self, row: int) -> Reach:
        point = self.whole.results[row].inputs
        return lambda limit, failed: self.section.reaches(point, limit, failed)

    def _figures(self) -> Summary:
        summary, evidence = self.summary, self.evidence_under(self.cube)
        found, names = {}, ["", *summary.outputs]
        for name, estimate in zip(names, self._estimates(names), strict=True):
            bounds = evidence.bounds_of(name) if name else evidence.bounds
            own = figures(bounds, average.within(estimate, bounds))
            found[name] = summary.outputs.get(name, {}) | own
        return summary.having(**found.pop(""), outputs=found, curve=None, design=None)

    def _estimates(self, names: Sequence[str]) -> list[Estimate]:
        if self.summary.limits_in_doubt:
            return [Estimate(reason=self.summary.no_estimate)] * len(names)
        with suppress(FitError), arithmetic():
            if (recipes := self.recipes) and recipes.fitted > self.whole.evidence.dimension:
                target = self.section.target(self.whole.surfaces(recipes))
                outlooks = (outlook_of(target, name, FINE, [self.settings.seed]) for name in names)
                return [estimate_from(outlook.forecasts[0]) for outlook in outlooks]
        return [Estimate()] * len(names)
