from pathlib import Path

import click

from mrm_dist.cli import options
from mrm_dist.errors import InputError
from mrm_dist.store.paths import database_of, study_file_of
from mrm_dist.text import printable


@click.command("report")
@options.study
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="By default, NAME.html beside the study.",
)
def command(study: Path, output: Path | None) -> None:
    """Write the result as one HTML page that needs no network."""
    from mrm_dist.report.page.render import render

    output = output or database_of(study).with_suffix(".html")
    own = database_of(study).resolve(), study_file_of(study).resolve()
    if output.resolve() in own or output.suffix.lower() in (".db", ".toml"):
        raise InputError(f"the page would take the place of {output}; name an .html file")
    output.write_text(render(study), encoding="utf-8", errors="backslashreplace")
    click.echo(printable(f"Wrote {output}."))
