"""A study's result under other distributions or another threshold, with no new call."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mrm_dist.analysis.changes import changed_problem
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.reweighting import reweighted
from mrm_dist.answer.curve import CurvePoint, Lognormal
from mrm_dist.answer.grounds import by_output
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate.average import OUT_OF_BOUNDS
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import Level, Summary
from mrm_dist.study.inference import or_the_bounds
from mrm_dist.study.plausibility import pile_ups, why_none

_NOT_YET = "the calls cannot support one yet"


@dataclass(frozen=True)
class Extreme:
    """The `values` in the ranges at which p seems least or greatest, and its estimate there."""

    values: Mapping[str, float] = field(hash=False)
    estimate: float | None
    interval: tuple[float, float] | None
    reason: str | None  # why there is no estimate


@dataclass(frozen=True)
class WhatIf:
    """`lower <= p <= upper` under the new assumptions is certain while `guaranteed` is true.

    Where there is no `estimate`, `reason` says why. `outputs` has the same for each named output.
    A study of a level gives that as `level`, and p at its `threshold`, unless given another.
    Over ranges, the bounds hold throughout, and the estimates are the `least` and the `greatest`.
    """

    lower: float
    upper: float
    guaranteed: bool  # false if there are no bounds, or they rest on what `on_error` assumed
    estimate: float | None = None
    interval: tuple[float, float] | None = None  # 95%
    reason: str | None = None
    no_bounds: str | None = None  # why there are none
    outputs: Mapping[str, "WhatIf"] = field(default_factory=dict, hash=False)
    level: Level | None = None
    least: Extreme | None = None
    greatest: Extreme | None = None
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)  # that it is at
    curve: tuple[CurvePoint, ...] | None = None  # unless a value or a hazard is set
    lognormal: Lognormal | None = None  # that fits the curve


def what_if(study: StudyResults, changes: Mapping[str, Any], threshold: float | None) -> WhatIf:
    old, cube = study.summary, Cube(changed_problem(study.cube.problem, changes, threshold))
    names, same_event = [output.name for output in cube.problem.outputs], study.same_event(cube)
    stored = [old, *(by_output(old).get(name, Summary()) for name in names)]
    estimates = [Estimate(own.estimate, None, own.interval, own.no_estimate) for own in stored]
    if same_event and not changes:
        bounds = [(own.lower, own.upper) for own in stored]
        lacking = [own.no_bounds for own in stored]
    else:
        evidence = study.evidence_under(cube)
        bounds = [evidence.bounds, *map(evidence.bounds_of, names)]
        piles = pile_ups(study.cube if same_event else cube, evidence)
        lacking = [why_none(piles, name) or cube.why_no_bounds(name) for name in [None, *names]]
        if piles:
            estimates = [Estimate(reason=why_none(piles))] * len(estimates)
        else:
            estimates = _estimates(study, cube, evidence, estimates)
    certain = not (old.assumed and same_event)
    system, *outputs = (
        _answer(estimate, own, certain, reason)
        for estimate, own, reason in zip(estimates, bounds, lacking, strict=True)
    )
    return replace(system, outputs=dict(zip(names, outputs, strict=True)))


def _answer(found: Estimate, bounds: Bounds, certain: bool, no_bounds: str | None) -> WhatIf:
    lower, upper = (0.0, 1.0) if no_bounds else bounds
    if found.value is not None and not lower <= found.value <= upper:
        found = Estimate(reason=OUT_OF_BOUNDS)
    found, guaranteed = or_the_bounds(found, (lower, upper)), certain and not no_bounds
    answer = partial(WhatIf, lower, upper, guaranteed, no_bounds=no_bounds)
    interval = found.interval and (max(found.interval[0], lower), min(found.interval[1], upper))
    if found.value is None:
        return answer(None, interval, found.reason or _NOT_YET)
    return answer(found.value, interval)


def _estimates(
    study: StudyResults, cube: Cube, evidence: Evidence, olds: list[Estimate]
) -> list[Estimate]:
    """Of the system, and then of each named output."""
    if reason := _why_no_estimate(study, cube, evidence):
        return [Estimate(reason=reason)] * len(olds)
    with suppress(FitError), arithmetic():
        if (outlook := study.outlook()) is not None:
            rng = np.random.default_rng(study.settings.seed)
            triples = zip(outlook.clouds, outlook.forecasts, olds, strict=False)
            found = [reweighted(study, cube, *triple, rng) for triple in triples]
            return found * (len(olds) // len(found))  # A lone output's is the system's.
    return [Estimate(reason="no surrogate could be fitted to the results")] * len(olds)


def _why_no_estimate(study: StudyResults, cube: Cube, evidence: Evidence) -> str | None:
    if not study.same_event(cube):
        return "the calls were chosen for the study's own threshold"
    if names := _wider_inputs(study.cube, cube):
        return (
            f"the support of {' and '.join(names)} is wider than in the study, and no call could "
            "fall in the new part"
        )
    if not study.placeable(cube).all():
        return "an input that others depend on has a narrower support"
    if bisection_is_all(evidence):
        return "a study of one input has bounds alone"
    if study.summary.estimate is None or study.summary.interval is None:
        return "the study has no estimate of its own yet"
    medians = [c.log_density(c.values(np.full(len(c.signs), 0.5))) for c in (study.cube, cube)]
    if np.isnan(medians).any():
        return "correlated discrete inputs have no density to reweight by"
    return None


def _wider_inputs(old: Cube, new: Cube) -> list[str]:
    """The inputs that can now take a value that they could not, found along lines of the cube."""
    dimension = len(new.signs)
    directions = np.vstack([np.eye(dimension), np.ones(dimension)])
    scores = np.multiply.outer(np.linspace(-12.0, 8.2, 128), directions)
    points = [new.physical(scores.reshape(-1, dimension))]
    middle = new.physical(np.zeros((1, dimension)))
    for axis, item in enumerate(new.problem.inputs):
        if not item.given and hasattr(item.distribution.dist, "xk"):  # A rare value hides between.
            atoms = item.distribution.dist.xk
            points.append(np.repeat(middle, len(atoms), axis=0))
            points[-1][:, axis] = atoms - atoms[0] + item.distribution.support()[0]
    rows = np.concatenate(points)
    wider = np.flatnonzero((new.holds(rows) & ~old.holds(rows)).any(axis=0))
    return [new.problem.names[axis] for axis in wider]
