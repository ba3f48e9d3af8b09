import json
import re
from pathlib import Path

import click

from mrm_dist.cli import options
from mrm_dist.errors import InputError
from mrm_dist.text import printable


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
    from mrm_dist.report import whatif
    from mrm_dist.studyfile.file import open_stored

    changes = {  # Numbers stay text here: the study file's own checks read them.
        key: text.strip("[]").split(",") if text[0] == "[" else text.strip("\"'")
        for key, text in _by_key("--set", settings, ".+", "KEY=VALUE, as in Q.scale=600").items()
    }
    written = _by_key("--range", spans, "[^:]*:[^:]*", "KEY=LOW:HIGH, as in Q.scale=500:600")
    ranges = {key: text.split(":") for key, text in written.items()}
    scenario = scenario_of(StudyResults.of(open_stored(study)), changes, threshold, ranges)
    if as_json:
        click.echo(json.dumps(whatif.as_data(scenario, level), indent=2))
    else:
        click.echo(printable("\n".join(whatif.lines(scenario, level))))


def _by_key(flag: str, given: tuple[str, ...], pattern: str, form: str) -> dict[str, str]:
    found = {}
    for pair in given:
        key, _, text = (part.strip() for part in pair.rpartition("="))
        if not (key and re.fullmatch(pattern, text, re.DOTALL)):
            raise InputError(f"{flag} needs {form}, got {pair!r}")
        if key in found:
            raise InputError(f"{flag} gives {key} twice; keep one")
        found[key] = text
    return found
