"""A what-if in words and as data. The page words its design points in the same way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len, set_cell_size

from mrm_dist.analysis.design import DesignPoint, DesignPoints
from mrm_dist.analysis.ranking import Sensitivity
from mrm_dist.analysis.scenario import Scenario
from mrm_dist.analysis.whatif import WhatIf
from mrm_dist.answer import wording
from mrm_dist.answer.grounds import by_output, estimated
from mrm_dist.answer.statement import Fact, P
from mrm_dist.report import tables
from mrm_dist.report.figures import findings, plain, warnings
from mrm_dist.rounding import compact, counted
from mrm_dist.store.records import Summary
from mrm_dist.text import flat, with_unit

MOST_SHOWN = 6
HEADINGS = "value", "alpha", "share"
MEANING = "Alpha is positive for a resistance and negative for a load; its square is the share."


def as_data(scenario: Scenario, level: float | None) -> Any:
    """`level` is that of a quantile to bound."""
    ends = None if level is None else scenario.quantile(level)
    found, design, summary = scenario.what_if(), scenario.design_points(), scenario.study.summary
    more = {
        "quantile": ends and {"level": level, "lower": ends[0], "upper": ends[1]},
        "ranking": None if scenario.changed or ends else scenario.ranking(),
        "design_points": design.points,
        "no_design_points": design.reason,
        "warnings": summary.warnings,
    }
    return plain(_qualified(found, summary) | more)


def lines(scenario: Scenario, level: float | None) -> Iterator[str]:
    quantile = [] if level is None else _quantile(level, scenario.quantile(level))
    answer = scenario.answer(found := scenario.what_if())
    facts = findings(answer)
    if scenario.ranges:
        facts = [fact for fact in facts if fact.label != "Estimate"]
        facts += _extremes(found, scenario.summary(found))
    yield from (*map(": ".join, facts), *tables.lines(answer), *tables.notes(answer), *quantile)
    yield from map(": ".join, warnings(scenario.study.summary))
    labels = {
        item.name: with_unit(item.name, item.unit) for item in scenario.study.cube.problem.inputs
    }
    width = max(map(cell_len, ["input", *labels.values()]))
    heading = f"  {'input':{width}}"
    labels = {name: f"  {set_cell_size(label, width)}" for name, label in labels.items()}
    if not scenario.ranges:
        yield from ("", *_design_points(scenario.design_points(), heading, labels))
    if not (scenario.changed or quantile):
        yield from ("", *_ranking(scenario.ranking(), heading, labels))


def title(design: DesignPoints, number: int) -> str:
    """Of the point with this number, counted from one."""
    point, count = design.points[number - 1], len(design.points)
    text = "Design point" + (f" {number} of {count}" if count > 1 else "")
    if point.outputs:
        text += f" ({' and '.join(map(flat, point.outputs))})"
    return f"{text}: first-order index {point.reliability_index:z.2f}"


def cautions(point: DesignPoint) -> Iterator[str]:
    if point.rough:
        yield "It is rough: the calls near it are too few to place it well."
    if point.reliability_index < 0:
        yield "The medians fail, so this is the likeliest safe point."


def cells(point: DesignPoint, name: str) -> tuple[str, str, str]:
    alpha = point.alphas[name]
    return compact(point.values[name], 4), f"{alpha:+z.2f}", f"{alpha**2:.0%}"


def notes(design: DesignPoints) -> Iterator[str]:
    if design.reason:
        yield f"No design point: {flat(design.reason)}."
        return
    if (more := len(design.points) - MOST_SHOWN) > 0:
        yield f"`mrm whatif --json` has {counted(more, 'further design point')}, less likely."
    yield MEANING


def _qualified(found: WhatIf, study: Summary) -> dict[str, Any]:
    """What qualifies the study's own bounds qualifies these too."""
    outputs = {name: _qualified(found.outputs[name], own) for name, own in by_output(study).items()}
    noisy = {"tolerance": study.tolerance, "largest_violation": study.largest_violation}
    return {**plain(found), **noisy, "outputs": outputs}


def _extremes(found: WhatIf, study: Summary, of: str = "") -> list[Fact]:
    facts = []
    for word, own in ("Least", found.least), ("Greatest", found.greatest):
        assert own is not None
        place = ", ".join(f"{key} = {compact(value)}" for key, value in own.values.items())
        text = wording.fact(estimated(study, P, own.estimate, own.interval, own.reason)).text
        facts.append(Fact(f"{word} estimate of p{of}, at {place}", text))
    for name, output in found.outputs.items() if len(found.outputs) > 1 else ():
        facts += _extremes(output, study, f" for {name}")
    return facts


def _quantile(level: float, ends: tuple[float, float]) -> list[str]:
    """The ends are stored values, so they are shown in full: rounding could hide the gap."""
    line = f"Guaranteed bounds on the output's {level} quantile: [{ends[0]!r}, {ends[1]!r}]"
    if all(map(math.isfinite, ends)):
        return [line]
    return [line, "No result sets the infinite end: the calls gather near the study's threshold."]


def _design_points(design: DesignPoints, heading: str, labels: Mapping[str, str]) -> Iterator[str]:
    for number, point in enumerate(design.points[:MOST_SHOWN], start=1):
        yield f"{title(design, number)}, by the surrogates."
        yield from cautions(point)
        rows = [(heading, *HEADINGS), *((labels[name], *cells(point, name)) for name in labels)]
        yield from ("{}  {:>11}  {:>6}  {:>5}".format(*row) for row in rows)
    yield from notes(design)


def _ranking(ranking: Sequence[Sensitivity], heading: str, labels: Mapping[str, str]) -> list[str]:
    if not ranking:
        needs = "five results an input, of both outcomes, and one value for each parameter"
        return [f"No ranking of the inputs yet: it needs {needs}."]
    return [
        "Estimated change in p when an input moves up by 1% of its standard deviation (location),",
        "and when its standard deviation grows by 1% (spread):",
        f"{heading}  location    spread",
        *(f"{labels[s.name]}  {s.location:+7.1f}%  {s.spread:+7.1f}%" for s in ranking),
    ]
