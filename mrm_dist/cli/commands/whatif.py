from __future__ import annotations

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mrm_dist.cli import options
from mrm_dist.errors import InputError
from mrm_dist.text import printable

if TYPE_CHECKING:
    from mrm_dist.analysis.ranking import Sensitivity
    from mrm_dist.analysis.whatif import WhatIf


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

    With no option, rank the inputs by how much a shift in each moves p. The study is not changed.
    """
    from mrm_dist.analysis.ranking import rank
    from mrm_dist.analysis.results import StudyResults
    from mrm_dist.analysis.whatif import quantile, what_if
    from mrm_dist.studyfile.opening import open_stored

    changes = _read_settings(settings)
    results = StudyResults.of(open_stored(study))
    ends = None if level is None else quantile(results, level, changes)
    found = what_if(results, changes, threshold)
    ranking = rank(results) if not changes and threshold is None and level is None else None
    if as_json:
        ranked = None if ranking is None else [asdict(item) for item in ranking]
        data = asdict(found) | {"quantile": None, "ranking": ranked}
        data["tolerance"] = results.settings.tolerance
        if ends is not None:
            lower, upper = (end if math.isfinite(end) else None for end in ends)
            data["quantile"] = {"level": level, "lower": lower, "upper": upper}
        click.echo(json.dumps(data, indent=2))
        return
    lines = _describe(found, results.cube.why_no_bounds(), results.settings.tolerance)
    for name, own in found.outputs.items():
        tolerance = results.summary.outputs.get(name, {}).get("tolerance", 0.0)
        told = _describe(own, results.cube.why_no_bounds(name), tolerance)
        lines += [f"Output {name}:", *(f"  {line}" for line in told)]
    if ends is not None:
        lines += _describe_quantile(level, ends)
    if ranking is not None:
        lines += ["", *_describe_ranking(ranking)]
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


def _describe(found: WhatIf, no_bounds: str | None, tolerance: float) -> list[str]:
    from mrm_dist.report.rounding import outward, within

    label = "Guaranteed bounds on p" if found.guaranteed else "Bounds on p, given on_error"
    bounds = f"{label}: {outward(found.lower, found.upper)}"
    if no_bounds:
        bounds = f"No bounds on p: {no_bounds}."
    elif tolerance:
        bounds += f", with a tolerance of {tolerance:g}"
    if found.estimate is None or found.interval is None:
        return [bounds, f"No estimate: {found.reason or 'the draws cannot support one yet'}."]
    value = within(found.estimate, *found.interval)
    return [bounds, f"Estimate: {value}, 95% interval {outward(*found.interval)}"]


def _describe_quantile(level: float | None, ends: tuple[float, float]) -> list[str]:
    """The ends are stored values, so they are shown in full: rounding could hide the gap."""
    line = f"Guaranteed bounds on the output's {level} quantile: [{ends[0]!r}, {ends[1]!r}]"
    if all(map(math.isfinite, ends)):
        return [line]
    return [line, "No result sets the infinite end: the calls gather near the study's threshold."]


def _describe_ranking(ranking: list[Sensitivity]) -> list[str]:
    if not ranking:
        return ["No ranking of the inputs yet: it needs five results an input, of both outcomes."]
    width = max(len("input"), *(len(item.name) for item in ranking))
    return [
        "Estimated change in p when an input moves up by 1% of its standard deviation (location),",
        "and when its standard deviation grows by 1% (spread):",
        f"  {'input':{width}}  location    spread",
        *(f"  {s.name:{width}}  {s.location:+7.2f}%  {s.spread:+7.2f}%" for s in ranking),
    ]
