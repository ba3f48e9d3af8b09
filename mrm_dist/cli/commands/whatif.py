from __future__ import annotations

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.cells import cell_len, set_cell_size

from mrm_dist.answer import answer_of
from mrm_dist.answer.grounds import by_output
from mrm_dist.cli import options
from mrm_dist.errors import InputError
from mrm_dist.report import design as design_text
from mrm_dist.report import tables
from mrm_dist.report.figures import findings, plain, warnings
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
    help="Change a distribution, as in Q.scale=600, Q.truncate=[10,5000] or correlation.Q.Zv=0.4.",
)
@click.option("--threshold", type=float, metavar="T", help="Another failure threshold.")
@click.option(
    "--quantile", "level", type=float, metavar="LEVEL", help="Bound this quantile of the output."
)
@options.as_json
def command(
    study: Path,
    settings: tuple[str, ...],
    threshold: float | None,
    level: float | None,
    as_json: bool,
) -> None:
    """Show the result under other assumptions, with no new call.

    It gives the design points too. With no option, it ranks the inputs by how much a shift in each
    moves p. The study is not changed.
    """
    from mrm_dist.analysis.ranking import rank
    from mrm_dist.analysis.results import StudyResults
    from mrm_dist.analysis.whatif import as_summary, design_under, quantile, what_if
    from mrm_dist.studyfile.opening import open_stored

    changes = _read_settings(settings)
    results = StudyResults.of(open_stored(study))
    ends = None if level is None else quantile(results, level, changes)
    found = what_if(results, changes, threshold)
    ranking = rank(results) if not changes and threshold is None and level is None else None
    design, summary = design_under(results, changes, threshold), results.summary
    if as_json:
        ranked = None if ranking is None else [asdict(item) for item in ranking]
        data = _as_data(found, summary) | {"quantile": None, "ranking": ranked}
        data["design_points"] = [asdict(point) for point in design.points]
        data["no_design_points"] = design.reason
        if ends is not None:
            lower, upper = (end if math.isfinite(end) else None for end in ends)
            data["quantile"] = {"level": level, "lower": lower, "upper": upper}
        click.echo(json.dumps(data | {"warnings": summary.warnings}, indent=2))
        return
    lines = _describe(as_summary(found, summary))
    if ends is not None:
        lines += _describe_quantile(level, ends)
    lines += map(": ".join, warnings(summary))
    lines += ["", *design_text.lines(design, results.cube.problem)]
    if ranking is not None:
        lines += ["", *_describe_ranking(ranking, results.cube.problem)]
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


def _as_data(found: WhatIf, study: Summary) -> dict[str, Any]:
    """What qualifies the study's own bounds qualifies these too."""
    outputs = {name: _as_data(found.outputs[name], own) for name, own in by_output(study).items()}
    noisy = {"tolerance": study.tolerance, "largest_violation": study.largest_violation}
    return {**plain(found), **noisy, "outputs": outputs}


def _describe(summary: Summary) -> list[str]:
    answer = answer_of(summary)
    facts = findings(replace(answer, remarks=answer.outcomes))
    return [*map(": ".join, facts), *tables.lines(answer), *tables.notes(answer)]


def _describe_quantile(level: float | None, ends: tuple[float, float]) -> list[str]:
    """The ends are stored values, so they are shown in full: rounding could hide the gap."""
    line = f"Guaranteed bounds on the output's {level} quantile: [{ends[0]!r}, {ends[1]!r}]"
    if all(map(math.isfinite, ends)):
        return [line]
    return [line, "No result sets the infinite end: the calls gather near the study's threshold."]


def _describe_ranking(ranking: list[Sensitivity], problem: Problem) -> list[str]:
    if not ranking:
        return ["No ranking of the inputs yet: it needs five results an input, of both outcomes."]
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
