import sys
from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("export")
@options.study
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "json"], case_sensitive=False),
    default="csv",
    show_default=True,
)
@click.option("--history", is_flag=True, help="The bounds and the estimate, call by call.")
@click.option("--curve", is_flag=True, help="The curve, with its reliability indices.")
def command(study: Path, form: str, history: bool, curve: bool) -> None:
    """Write a row per simulated point to standard output."""
    from mrm_dist.report import export
    from mrm_dist.store.paths import database_of

    if history and curve:
        raise click.UsageError("give either --history or --curve")
    table = (export.history if history else export.curve if curve else export.points)(
        database_of(study)
    )
    (export.write_csv if form == "csv" else export.write_json)(table, sys.stdout)
    for note in table.notes:
        click.echo(": ".join(note), err=True)
