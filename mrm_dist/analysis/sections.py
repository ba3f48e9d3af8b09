"""A study with parameters, read at some values of them as if it had been made for those."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

from mrm_dist.analysis.results import StudyResults
from mrm_dist.errors import InputError
from mrm_dist.method.evidence import Reach
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.guided.surrogates.recipe import Recipes
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.proposal import Estimate
from mrm_dist.parametric.section import Section, Whole
from mrm_dist.parametric.strategy import FINE, estimate_from, outlook_of, typical
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.ranges import Parameter
from mrm_dist.store.records import Summary


@dataclass(frozen=True)
class SectionResults(StudyResults):
    """Its surrogates are the whole study's, and its results prove only what reaches it."""

    whole: StudyResults
    section: Section

    @classmethod
    def at(cls, whole: StudyResults, values: Mapping[str, float]) -> "SectionResults":
        shared, count = (
            Whole(whole.cube, whole.settings.tolerance, whole.results),
            len(whole.cube.problem.inputs),
        )
        records = [replace(record, inputs=record.inputs[:count]) for record in whole.results]
        cube, section = Cube(whole.cube.problem._at(values)), Section(shared, values, bounded=False)
        found = cls(cube, whole.settings, whole.summary, records, whole, section)
        return replace(found, summary=found._figures())

    @property
    def values(self) -> Mapping[str, float]:
        return self.section.values

    @cached_property
    def recipes(self) -> Recipes | None:
        return self.whole.recipes

    def first(self, count: int) -> list[Results]:
        return self.whole.first(count)

    def held(self, surfaces: list[Surface]) -> list[Surface]:
        return [*self.section.target(surfaces).surfaces]

    def reach(self, row: int) -> Reach:
        point = self.whole.results[row].inputs
        return lambda limit, failed: self.section.reaches(point, limit, failed)

    def _figures(self) -> Summary:
        summary, evidence = self.summary, self.evidence_under(self.cube)
        found: dict[str, dict[str, Any]] = {}
        names = ["", *summary.outputs]
        for name, estimate in zip(names, self._estimates(names), strict=True):
            lower, upper = evidence.bounds_of(name) if name else evidence.bounds
            own = average.within(estimate, (lower, upper))
            figures = {"estimate": own.value, "interval": own.interval, "no_estimate": own.reason}
            found[name] = summary.outputs.get(name, {}) | {"lower": lower, "upper": upper} | figures
        system = found.pop("")
        system["interval_low"], system["interval_high"] = system.pop("interval") or (None, None)
        return replace(summary, **system, outputs=found, curve=None, design=None)

    def _estimates(self, names: Sequence[str]) -> list[Estimate]:
        if self.summary.limits_in_doubt:
            return [Estimate(reason=self.summary.no_estimate)] * len(names)
        with suppress(FitError), arithmetic():
            if (recipes := self.recipes) and recipes.fitted > self.whole.evidence.dimension:
                target = self.section.target(recipes.surfaces(self.first(recipes.fitted)))
                outlooks = (outlook_of(target, name, FINE, [self.settings.seed]) for name in names)
                return [estimate_from(typical(outlook.forecasts[0])) for outlook in outlooks]
        return [Estimate()] * len(names)


def at_values(
    study: StudyResults, changes: Mapping[str, Any]
) -> tuple[StudyResults, Mapping[str, Any]]:
    """The study at the values among the changes, or else at its design; and the other changes.

    One with no parameters stays as it is, and so does a curve that is given no value.
    """
    parameters, design = study.cube.problem.parameters, study.summary.design or {}
    if not parameters or not isinstance(changes, Mapping):
        return study, changes
    values, others = dict(design.get("values", {})), dict(changes)
    for item in parameters:
        if hazard_of(item, changes):
            if study.summary.design:
                raise InputError(f"{item.name} can have a distribution only in a study of a curve")
        elif keys := others.keys() & {item.name, f"parameters.{item.name}"}:
            values[item.name] = item._checked(others.pop(min(keys)))
    if len(values) < len(parameters):
        return study, changes
    return SectionResults.at(study, values), others


def hazard_of(parameter: Parameter, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Those changes that give the parameter a distribution."""
    return {
        key: value
        for key, value in changes.items()
        if str(key).removeprefix("parameters.").startswith(f"{parameter.name}.")
        or (key == parameter.name and not isinstance(value, str | bool | Real | list | None))
    }
