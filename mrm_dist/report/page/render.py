"""Filling in the page's template. Every text is escaped on the way."""

import time
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from mrm_dist._version import __version__
from mrm_dist.answer import wording
from mrm_dist.answer.grounds import by_output
from mrm_dist.problem.terms import LABELS
from mrm_dist.quantities import show_duration
from mrm_dist.report import figures, situation, tables, whatif
from mrm_dist.report.page import assumptions, charts
from mrm_dist.report.page.dossier import Dossier
from mrm_dist.rounding import compact, counted
from mrm_dist.store.paths import database_of
from mrm_dist.text import flat, printable, with_unit

_MOST_ERRORS = 20
_MOST_LISTED = 12  # values of one parameter


def render(study: Path) -> str:
    dossier = Dossier.of(study)
    status, summary = dossier.status, dossier.status.summary
    errors = [record for record in dossier.records if record.state == "error"]
    answer, heading = status.answer, status.heading
    outputs = by_output(summary).values() or [summary]
    database = database_of(study).resolve()
    name = database.parent.name if database.stem == "study" else database.stem
    return _template().render(
        title=flat(heading["title"]) or name,
        heading=heading,
        answer=answer,
        wording=wording,
        strengths={each.strength: each for each in answer.statements if each.has_figures},
        dossier=dossier,
        summary=summary,
        settings=status.header.settings,
        sentence=figures.sentence(answer),
        headline=situation.headline(status),
        cautions=situation.cautions(status),
        facts=[
            *answer.outcomes,
            figures.calls(summary, live=not status.died),
            figures.free_outcomes(summary),
        ],
        tables=tables.tables(answer),
        table_notes=tables.notes(answer),
        disordered=any(own.largest_violation > own.tolerance for own in outputs),
        kinds=Counter(record.kind for record in dossier.simulated),
        failure=assumptions.failure(dossier.outline.problem, answer.threshold),
        effects=assumptions.effects(dossier.outline.problem),
        premises=answer.premises(dossier.problem),
        correlations=assumptions.correlations(dossier),
        whatif=whatif,
        charts=charts,
        pictures=charts.draw(dossier),
        hosts=Counter(record.host for record in dossier.simulated if record.host),
        simulator_seconds=sum(record.seconds or 0 for record in dossier.simulated),
        errors=errors[-_MOST_ERRORS:],
        now=status.time,
        versions={"mrm-dist": __version__} | {name: version(name) for name in ("numpy", "scipy")},
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.filters |= {
        "number": _number,
        "counted": counted,
        "duration": show_duration,
        "moment": lambda seconds: time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(seconds)),
        "parameters": _parameters,
        "with_unit": lambda name, tables: with_unit(name, tables.get(name, {}).get("unit")),
        "error_title": situation.error_title,
    }
    return environment.get_template("page.html")


def _number(value: Any, digits: int = 12) -> str:
    if isinstance(value, list):
        shown = [_number(item, digits) for item in value[:_MOST_LISTED]]
        return f"[{', '.join(shown + ['…'] * (len(value) > _MOST_LISTED))}]"
    if isinstance(value, dict):
        return f"{value['distribution']} ({_parameters(value)})"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e10:
        return f"{value:z.0f}"  # A seed is of no use without all its digits.
    return compact(value, digits) if isinstance(value, float) else str(value)


def _parameters(table: Mapping[str, Any]) -> str:
    hidden = "distribution", "effect", "quantiles", *LABELS
    texts = {key: f"{key} = {_number(value)}" for key, value in table.items() if key not in hidden}
    if table["distribution"] in ("empirical", "kde") and "values" in table:
        values = table["values"]
        span = f"from {_number(min(values))} to {_number(max(values))}"
        texts["values"] = f"{counted(len(values), 'observed value')}, {span}"
    return ", ".join(texts.values())
