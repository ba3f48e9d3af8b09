"""A stored study under other assumptions. What that means depends on the study's question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

from mrm_dist.analysis.changes import changed_problem
from mrm_dist.analysis.curves import hazard_of, whole_curve
from mrm_dist.analysis.design import DesignPoints, design
from mrm_dist.analysis.quantiles import bounds_at_share, level_under, share_of
from mrm_dist.analysis.ranges import VARIES, Ranges
from mrm_dist.analysis.ranking import Sensitivity, sensitivities
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.sections import SectionResults
from mrm_dist.analysis.whatif import WhatIf, what_if
from mrm_dist.answer import answer_of
from mrm_dist.answer.curve import lognormal, lognormal_facts, points_of
from mrm_dist.answer.statement import Answer, Fact
from mrm_dist.errors import InputError
from mrm_dist.method.level.bounds import OPEN_ENDED
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.problem.cube import Cube
from mrm_dist.rounding import compact
from mrm_dist.store.records import Level, Summary
from mrm_dist.study.inference import figures

_ONLY_VALUES = DesignPoints(reason="with parameters, it needs their values and no other change")


@dataclass(frozen=True)
class Scenario:
    """Of a study of one probability."""

    study: StudyResults
    changes: Mapping[str, Any]
    threshold: float | None
    ranges: Mapping[str, Any] | None

    @property
    def changed(self) -> bool:
        return bool(self.changes or self.ranges) or self.threshold is not None

    def what_if(self) -> WhatIf:
        if self.ranges:
            return self._box.what_if()
        return what_if(self.study, self.changes, self.threshold)

    def quantile(self, level: float) -> Bounds:
        """Guaranteed bounds on that of the output. An end is infinite if no result sets it."""
        if self.ranges:
            return self._box.quantile(level)
        return bounds_at_share(self.study, self._cube, share_of(self._cube, level))

    def design_points(self) -> DesignPoints:
        if self.ranges:
            return DesignPoints(reason="they move over the ranges")
        return self._design_points()

    def ranking(self) -> list[Sensitivity]:
        """Under the study's own assumptions."""
        return sensitivities(self.study)

    def summary(self, found: WhatIf) -> Summary:
        """To be worded as the study's own is, but with no verdict: no rule asked for one here."""
        own = self.study.summary
        curve = found.curve and {**(own.curve or {}), "points": [*map(vars, found.curve)]}
        return own.having(
            **_figures(found),
            outputs={n: own.outputs.get(n, {}) | _figures(x) for n, x in found.outputs.items()},
            assumed=0 if found.guaranteed else own.assumed,
            level=found.level and vars(found.level),
            curve=curve,
            rules={},
            proved=None,
        )

    def answer(self, found: WhatIf) -> Answer:
        answer = answer_of(self.summary(found))
        at = ", ".join(f"{name} = {compact(x, 15)}" for name, x in found.parameters.items())
        return replace(
            answer,
            preface=[Fact("At", at)] if at else answer.preface,
            remarks=[*answer.outcomes, *lognormal_facts(found.lognormal, None)],
        )

    def _design_points(self) -> DesignPoints:
        return design(self.study.read_as(self._cube) if self.changed else self.study)

    @cached_property
    def _cube(self) -> Cube:
        return Cube(changed_problem(self.study.cube.problem, self.changes, self.threshold))

    @cached_property
    def _box(self) -> Ranges:
        return Ranges(self.study, self.changes, self.threshold, self.ranges or {})


class _OfALevel(Scenario):
    def what_if(self) -> WhatIf:
        found, level = super().what_if(), self.study.summary.sought
        if self.ranges:
            ends = OPEN_ENDED if found.no_bounds else self._box.at_share(level.probability)
            level = Level(*ends, None, None, level.probability, level.threshold, VARIES)
        elif self.changes:
            level = level_under(self.study, self._cube, level, _estimate(found))
        return replace(found, level=level)


class _AtValues(Scenario):
    """Every parameter has a value: the one that was given, or else the design's."""

    study: SectionResults

    def what_if(self) -> WhatIf:
        fit = None if self.changed else lognormal(points_of(self.study.whole.summary))
        return replace(super().what_if(), parameters=self.study.section.values, lognormal=fit)

    def quantile(self, level: float) -> Bounds:
        if self.study.whole.cube.problem.names != self.study.cube.problem.names:
            raise InputError(
                "a quantile is not supported with parameters that the simulator receives"
            )
        return super().quantile(level)

    def _design_points(self) -> DesignPoints:
        return _ONLY_VALUES if self.changed else super()._design_points()


class _LackingValues(Scenario):
    def what_if(self) -> WhatIf:
        self._refuse()

    def quantile(self, level: float) -> Bounds:
        self._refuse()

    def ranking(self) -> list[Sensitivity]:
        return []

    def _design_points(self) -> DesignPoints:
        name = self.study.cube.problem.parameters[0].name
        reason = f"it moves with {name}, so a what-if must give that a value"
        return _ONLY_VALUES if self.changed else DesignPoints(reason=reason)

    def _refuse(self) -> NoReturn:
        item = self.study.cube.problem.parameters[0]
        raise InputError(f"this needs a value of {item.name}, as in {item.name}={item.range[0]:g}")


class _OfACurve(_LackingValues):
    def what_if(self) -> WhatIf:
        if self.ranges:
            self._refuse()
        return whole_curve(self.study, self.changes, self.threshold)


def scenario_of(
    study: StudyResults,
    changes: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    ranges: Mapping[str, Any] | None = None,
) -> Scenario:
    if not isinstance(changes := changes or {}, Mapping):
        raise InputError(f'the changes must be like {{"Q.scale": 600}}, got {changes!r}')
    parameters, summary = study.cube.problem.parameters, study.summary
    if not parameters:
        kind = _OfALevel if summary.level and threshold is None else Scenario
        return kind(study, changes, threshold, ranges)
    values, others = dict((summary.design or {}).get("values", {})), dict(changes)
    for item in parameters:
        if hazard_of(item, changes):
            if summary.design:
                raise InputError(f"{item.name} can have a distribution only in a study of a curve")
        elif keys := others.keys() & {item.name, f"parameters.{item.name}"}:
            values[item.name] = item._checked(others.pop(min(keys)))
    if len(values) == len(parameters):
        return _AtValues(SectionResults.at(study, values), others, threshold, ranges)
    return (_OfACurve if summary.curve else _LackingValues)(study, changes, threshold, ranges)


def _figures(found: WhatIf) -> dict[str, Any]:
    return figures((found.lower, found.upper), _estimate(found)) | {"no_bounds": found.no_bounds}


def _estimate(found: WhatIf) -> Estimate:
    return Estimate(found.estimate, None, found.interval, found.reason)
