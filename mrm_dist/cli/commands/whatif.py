from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.cells import cell_len, set_cell_size

from mrm_dist.answer import wording
from mrm_dist.answer.grounds import by_output, estimated
from mrm_dist.answer.statement import Fact, P
from mrm_dist.cli import options
from mrm_dist.errors import InputError
from mrm_dist.report import design as design_text
from mrm_dist.report import tables
from mrm_dist.report.figures import findings, plain, warnings
from mrm_dist.rounding import compact
from mrm_dist.store.records import Summary
from mrm_dist.text import printable, with_unit

if TYPE_CHECKING:
    from mrm_dist.analysis.ranking import Sensitivity
    from mrm_dist.analysis.whatif import WhatIf
    from mrm_dist.problem.model import Problem


@click.command("whatif")
@options.study
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a distribution, as in Q.scale=600, Q.truncate=[10,5000] or correlation.Q.Zv=0.4;"
    " or give a parameter a value, as in level=3.2, or a distribution.",
)
@click.option(
    "--range",
    "spans",
    multiple=True,
    metavar="KEY=LOW:HIGH",
    help="Give bounds that hold for every value in this range, as in Q.scale=500:600.",
)
@click.option("--threshold", type=float, metavar="T", help="Another failure threshold.")
@click.option(
    "--quantile", "level", type=float, metavar="LEVEL", help="Bound this quantile of the output."
)
@options.as_json
def command(
    study: Path,
    settings: tuple[str, ...],
    spans: tuple[str, ...],
    threshold: float | None,
    level: float | None,
    as_json: bool,
) -> None:
    """Show the result under other assumptions, with no new call.

    It gives the design points too. With no option, it ranks the inputs by how much a shift in each
    moves p. The study is not changed.
    """
    from mrm_dist.analysis.results import StudyResults
    from mrm_dist.analysis.scenario import scenario_of
    from mrm_dist.studyfile.opening import open_stored

    changes, ranges = _read_settings(settings), _read_ranges(spans)
    scenario = scenario_of(StudyResults.of(open_stored(study)), changes, threshold, ranges)
    summary, problem = scenario.study.summary, scenario.study.cube.problem
    ends = None if level is None else scenario.quantile(level)
    found, design = scenario.what_if(), scenario.design_points()
    ranking = None if scenario.changed or ends else scenario.ranking()
    if as_json:
        data = _as_data(found, summary) | {
            "quantile": ends and {"level": level, "lower": ends[0], "upper": ends[1]},
            "ranking": ranking,
            "design_points": design.points,
            "no_design_points": design.reason,
            "warnings": summary.warnings,
        }
        click.echo(json.dumps(plain(data), indent=2))
        return
    answer = scenario.answer(found)
    facts = findings(answer)
    if ranges:
        facts = [fact for fact in facts if fact.label != "Estimate"] + _extremes(
            found, scenario.summary(found)
        )
    lines = [*map(": ".join, facts), *tables.lines(answer), *tables.notes(answer)]
    if ends is not None:
        lines += _describe_quantile(level, ends)
    lines += map(": ".join, warnings(summary))
    if not ranges:
        lines += ["", *design_text.lines(design, problem)]
    if ranking is not None:
        lines += ["", *_describe_ranking(ranking, problem)]
    click.echo(printable("\n".join(lines)))


def _read_settings(settings: tuple[str, ...]) -> dict[str, Any]:
    """Numbers stay text here: the study file's own checks read them."""
    changes: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.rpartition("="))
        if not key or not text:
            raise InputError(f"--set needs KEY=VALUE, as in Q.scale=600, got {setting!r}")
        if key in changes:
            raise InputError(f"--set gives {key} twice; keep one")
        changes[key] = text.strip("[]").split(",") if text[0] == "[" else text.strip("\"'")
    return changes


def _read_ranges(spans: tuple[str, ...]) -> dict[str, list[str]]:
    ranges = {}
    for span in spans:
        key, _, text = (part.strip() for part in span.rpartition("="))
        if not key or text.count(":") != 1:
            raise InputError(f"--range needs KEY=LOW:HIGH, as in Q.scale=500:600, got {span!r}")
        if key in ranges:
            raise InputError(f"--range gives {key} twice; keep one")
        ranges[key] = text.split(":")
    return ranges


def _as_data(found: WhatIf, study: Summary) -> dict[str, Any]:
    """What qualifies the study's own bounds qualifies these too."""
    outputs = {name: _as_data(found.outputs[name], own) for name, own in by_output(study).items()}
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


def _describe_quantile(level: float | None, ends: tuple[float, float]) -> list[str]:
    """The ends are stored values, so they are shown in full: rounding could hide the gap."""
    line = f"Guaranteed bounds on the output's {level} quantile: [{ends[0]!r}, {ends[1]!r}]"
    if all(map(math.isfinite, ends)):
        return [line]
    return [line, "No result sets the infinite end: the calls gather near the study's threshold."]


def _describe_ranking(ranking: list[Sensitivity], problem: Problem) -> list[str]:
    if not ranking:
        needs = "five results an input, of both outcomes, and one value for each parameter"
        return [f"No ranking of the inputs yet: it needs {needs}."]
    labels = {item.name: with_unit(item.name, item.unit) for item in problem.inputs}
    width = max(map(cell_len, ["input", *labels.values()]))
    return [
        "Estimated change in p when an input moves up by 1% of its standard deviation (location),",
        "and when its standard deviation grows by 1% (spread):",
        f"  {'input':{width}}  location    spread",
        *(
            f"  {set_cell_size(labels[s.name], width)}  {s.location:+7.1f}%  {s.spread:+7.1f}%"
            for s in ranking
        ),
    ]
