from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("retry")
@options.study
def command(study: Path) -> None:
    """Queue the points whose runs ended in an error."""
    from mrm_dist.studyfile.file import open_stored

    with open_stored(study).changing() as state:
        queued, decided = state.retry()
    click.echo(f"Points queued: {queued}." + (" `mrm run` will run them." if queued else ""))
    if decided:
        click.echo(f"Points that later results have decided, and that need no call: {decided}.")
