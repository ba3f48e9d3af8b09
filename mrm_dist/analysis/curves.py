"""A curve under other assumptions, and its total over a distribution of its parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtr

from mrm_dist.analysis.changes import input_from
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.sections import SectionResults
from mrm_dist.analysis.whatif import WhatIf, what_if
from mrm_dist.answer.curve import CurvePoint, lognormal, points_of
from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.order import DOWN, UNKNOWN, UP
from mrm_dist.method.region import ROUNDING
from mrm_dist.parametric.strategy import index_of
from mrm_dist.parametric.trend import trend_of
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.model import Problem
from mrm_dist.problem.ranges import Parameter

_STEPS = 4000  # of the integral over the range
_FURTHEST = 1e-30  # of a hazard's tail
_NO_TREND = "p is not known to move one way with {}, so the band says nothing between its values"
_BEYOND = "too much of the total may come from outside the range of {}"


def hazard_of(parameter: Parameter, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Those changes that give the parameter a distribution."""
    return {
        key: value
        for key, value in changes.items()
        if str(key).removeprefix("parameters.").startswith(f"{parameter.name}.")
        or (key == parameter.name and not isinstance(value, str | bool | Real | list | None))
    }


def whole_curve(study: StudyResults, changes: Mapping[str, Any], threshold: float | None) -> WhatIf:
    problem, summary = study.cube.problem, study.summary
    [parameter] = problem.parameters
    given = hazard_of(parameter, changes)
    hazard = _marginal(parameter.name, given) if given else None
    others = {key: value for key, value in changes.items() if key not in given}
    points, trend, no_bounds = points_of(summary), trend_of(problem), summary.no_bounds
    if others or threshold is not None:
        sections = (SectionResults.at(study, {parameter.name: point.value}) for point in points)
        found = [what_if(section, others, threshold) for section in sections]
        points = tuple(
            CurvePoint(point.value, x.lower, x.upper, x.guaranteed, x.estimate, x.interval)
            for point, x in zip(points, found, strict=True)
        )
        no_bounds = next(filter(None, (own.no_bounds for own in found)), None)
        trend *= not (others and any(parameter.name in item.given for item in problem.inputs))
    whole = WhatIf(0.0, 1.0, all(point.guaranteed for point in points), no_bounds=no_bounds)
    whole = replace(whole, lognormal=lognormal(points))
    if hazard is None:
        return replace(whole, curve=points, reason=f"it varies with {parameter.name}")
    if trend not in (UP, DOWN) and not no_bounds:
        whole = replace(whole, guaranteed=False, no_bounds=_NO_TREND.format(parameter.name))
    beyond = [_trend_beyond(problem, hazard, above) for above in (False, True)]
    return _total(whole, points, hazard, trend, [way == trend for way in beyond], parameter.name)


def _trend_beyond(problem: Problem, hazard: Marginal, above: bool) -> int:
    """A distribution that moves one way over the range may turn outside it, or not exist."""
    edge, furthest = problem.parameters[0].range[above], hazard.quantile(_FURTHEST, above)
    if (furthest <= edge) if above else (furthest >= edge):
        return trend_of(problem)
    try:
        return trend_of(problem, (min(edge, furthest), max(edge, furthest)))
    except InputError:
        return UNKNOWN


def _marginal(name: str, given: Mapping[str, Any]) -> Marginal:
    if name in given:
        if len(given) > 1:
            raise InputError(f"{name} has both a whole distribution and keys of one; keep either")
        return Input(name, given[name])._marginal({})
    if given.keys() & {f"{name}.range", f"{name}.effect"}:
        raise InputError(f"the range and the effect of {name} cannot be set; start a new study")
    table = {key.removeprefix("parameters.")[len(name) + 1 :]: given[key] for key in given}
    try:
        return input_from(name, table)._marginal({})
    except InputError as error:
        raise InputError(str(error).replace(f"inputs.{name}", name)) from None


def _total(
    whole: WhatIf,
    points: Sequence[CurvePoint],
    hazard: Marginal,
    trend: int,
    steady: Sequence[bool],
    name: str,
) -> WhatIf:
    """Between two values of the band, and past a `steady` end, p lies where the order puts it."""
    values = np.array([point.value for point in points])
    if not whole.no_bounds:
        lowers, uppers = np.transpose([(point.lower, point.upper) for point in points[::trend]])
        lowers, uppers = np.append(0.0, lowers), np.append(uppers, 1.0)
        first, last = steady[::trend]
        uppers[0], lowers[-1] = uppers[0] if first else 1.0, lowers[-1] if last else 0.0
        masses = _masses(hazard, values)[::trend]
        lower, upper = float(masses @ lowers), float(masses @ uppers)
        whole = replace(whole, lower=lower * (1 - ROUNDING), upper=min(upper * (1 + ROUNDING), 1.0))
    if not all(point.interval for point in points):
        return replace(whole, reason="the curve lacks an estimate at some values")
    edges = np.linspace(values[0], values[-1], _STEPS + 1)
    masses = _masses(hazard, edges)
    places = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
    indices = np.array([[*map(index_of, (p.estimate or 0, *(p.interval or ())))] for p in points])
    middle, most, least = PchipInterpolator(values, indices)(places).T
    bend = np.abs(CubicSpline(values, indices[:, 0])(places) - middle)
    bend += np.abs(np.gradient(middle)) / 2
    lows, highs = ndtr(-most - bend), ndtr(-least + bend)
    below, above = (trend if goes_on else UNKNOWN for goes_on in steady)
    lows[[below != DOWN, *[False] * _STEPS, above != UP]] = 0.0
    highs[[below != UP, *[False] * _STEPS, above != DOWN]] = 1.0
    low, high = max(float(masses @ lows), whole.lower), min(float(masses @ highs), whole.upper)
    estimate = float(np.clip(masses @ ndtr(-middle), low, high))
    if masses[[0, -1]] @ (highs - lows)[[0, -1]] > estimate:
        return replace(whole, interval=(low, high), reason=_BEYOND.format(name))
    return replace(whole, estimate=estimate, interval=(low, high))


def _masses(law: Marginal, edges: Floats) -> Floats:
    """Below the first edge, between each two, and above the last, each from the smaller tail."""
    edges = np.append(np.nextafter(edges[0], -np.inf), edges[1:]) if law.discrete else edges
    below, above = np.r_[0.0, law.tail(edges), 1.0], np.r_[1.0, law.tail(edges, True), 0.0]
    return np.asarray(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)).clip(0.0))
