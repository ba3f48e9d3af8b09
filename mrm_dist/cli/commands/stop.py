from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("stop")
@options.study
@click.option("--now", is_flag=True, help="End the running calls too; a resume repeats them.")
def command(study: Path, now: bool) -> None:
    """Ask the coordinator to finish its running calls and exit.

    This works from any host that sees the study's folder.
    """
    from mrm_dist.coordinator.stopping import request_stop
    from mrm_dist.store.paths import database_of
    from mrm_dist.text import printable

    if (run := request_stop(database_of(study), now)) is None:
        click.echo("No coordinator is running this study.", err=True)
    else:
        when = "now" if now else "once its running calls have finished"
        click.echo(f"Asked process {run.pid} on {printable(run.host)} to stop {when}.", err=True)
