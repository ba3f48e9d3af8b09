"""How does the probability of failure vary with a parameter?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from mrm_dist.answer import grounds, wording
from mrm_dist.answer.probability import reliability_index
from mrm_dist.answer.statement import Answer, Fact, P, Statement, Subject
from mrm_dist.rounding import compact, counted
from mrm_dist.store.records import Summary
from mrm_dist.text import flat, with_unit

_METHOD = (
    "One surrogate spans the inputs and the parameter, and its integral at each value is the "
    "estimate there. A result bounds p at every value where the declared effects imply its outcome."
)
_COLUMNS = (
    *("value", "lower", "upper", "estimate", "interval_low", "interval_high", "guaranteed"),
    *("index_lower", "index_upper", "reliability_index", "index_low", "index_high"),
)
_NORMAL = NormalDist()
_FITTED = 4.0  # Beyond this size of the index, a value has no say in the lognormal fit.
_POOR = 0.5  # a misfit in the index


@dataclass(frozen=True)
class CurvePoint:
    """The probability of failure at one `value` of the parameter, with the fields of a `Result`."""

    value: float
    lower: float
    upper: float
    guaranteed: bool
    estimate: float | None
    interval: tuple[float, float] | None  # 95%


@dataclass(frozen=True)
class Lognormal:
    """The fragility function Φ(ln(value / median) / log_std), or one minus that if p `falls`."""

    median: float
    log_std: float
    falls: bool
    misfit: float  # the most by which its index differs from the curve's, where it was fitted


def answer(summary: Summary) -> Answer:
    assert summary.curve is not None
    name, unit, stored = (summary.curve[key] for key in ("parameter", "unit", "points"))
    points, rows = points_of(summary), []
    for point, own in zip(points, stored, strict=True):
        subject = Subject(compact(point.value, 12), flat(with_unit(name, unit)), point.value)
        bounds = grounds.bounded(summary, P, (point.lower, point.upper))
        estimate = grounds.estimated(
            summary, P, point.estimate, point.interval, own.get("no_estimate")
        )
        rows.append([replace(each, subject=subject) for each in (bounds, estimate)])

    def at(row: Sequence[Statement]) -> str:
        return flat(f"{name} = {row[0].subject.name} {unit or ''}")

    ends = [
        replace(each, subject=Subject(at(row)))
        for row in (rows[0], rows[-1])
        for each in grounds.strongest_first(row)
    ]
    first, last = ("; it ".join(map(wording.clause, row)) for row in (rows[0], rows[-1]))
    sentence = f"After {counted(summary.calls, 'call')}, the {P.name} at {at(rows[0])} {first}."
    sentence += f" At {at(rows[-1])} it {last}."
    fit = lognormal(points)
    return Answer(
        question=f"How does the {P.name} vary with {flat(name)}?",
        sentence=sentence,
        statements=[*ends, *(each for row in rows for each in row)],
        remarks=lognormal_facts(fit, unit),
        method=_METHOD,
        one_distribution=False,
        chart="curve",
        plot="curve",
        trace=lambda history: [],
        rows=lambda: [_row(point, bounded=not summary.no_bounds) for point in points],
        fields={"curve": points, "lognormal": fit},
    )


def points_of(summary: Summary) -> tuple[CurvePoint, ...]:
    return tuple(
        CurvePoint(
            each["value"],
            each["lower"],
            each["upper"],
            summary.guaranteed,
            each["estimate"],
            each["interval"] and tuple(each["interval"]),
        )
        for each in (summary.curve or {}).get("points", ())
    )


def _row(point: CurvePoint, *, bounded: bool) -> dict[str, Any]:
    lower, upper = (point.lower, point.upper) if bounded else (None, None)
    own = [lower, upper, point.estimate, *(point.interval or (None, None))]
    indices = [reliability_index(own[place]) for place in (1, 0, 2, 4, 3)]
    return dict(zip(_COLUMNS, [point.value, *own, point.guaranteed, *indices], strict=True))


def lognormal(points: Sequence[CurvePoint]) -> Lognormal | None:
    """By least squares of the index on the logarithm, weighted as a probit regression is."""
    rows = [
        (math.log(point.value), index, _NORMAL.pdf(index) ** 2 / (p * (1 - p)))
        for point in points
        if point.value > 0
        and (p := point.estimate)
        and (index := reliability_index(p)) is not None
        and abs(index) < _FITTED
    ]
    if len(rows) < 3 or any(point.value < 0 for point in points):
        return None
    total = sum(weight for _, _, weight in rows)
    centre, middle = (sum(row[i] * row[2] for row in rows) / total for i in (0, 1))
    slope = sum(w * (x - centre) * (y - middle) for x, y, w in rows)
    slope /= sum(w * (x - centre) ** 2 for x, _, w in rows)
    if not abs(middle) < 50 * abs(slope):
        return None
    misfit = max(abs(middle + slope * (x - centre) - y) for x, y, _ in rows)
    return Lognormal(math.exp(centre - middle / slope), 1 / abs(slope), slope > 0, misfit)


def lognormal_facts(fit: Lognormal | None, unit: str | None) -> list[Fact]:
    if fit is None:
        return []
    text = flat(
        f"median {compact(fit.median, 4)} {unit or ''}".strip()
        + f", log standard deviation {compact(fit.log_std, 3)}{', falling' * fit.falls}; "
        + "a poor fit, as " * (fit.misfit > _POOR)
        + f"its reliability index is up to {fit.misfit + 0.005:.2f} from the estimate's"
    )
    return [Fact("Lognormal fit", text)]
