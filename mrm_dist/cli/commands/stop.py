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
    from mrm_dist.batch_systems.ticket import read_ticket, withdraw_ticket
    from mrm_dist.coordinator.loop.stopping import end_stray_calls, request_stop
    from mrm_dist.rounding import counted
    from mrm_dist.store.paths import database_of
    from mrm_dist.text import printable

    database, cancelled = database_of(study), []
    run = request_stop(database, now)
    if ticket := read_ticket(database):
        cancelled = withdraw_ticket(database, ticket, spare_running=run is not None)
    if cancelled:
        click.echo(f"Cancelled job {', '.join(cancelled)}, which was to run the study.", err=True)
    if run is not None:
        when = "now" if now else "once its running calls have finished"
        click.echo(f"Asked process {run.pid} on {printable(run.host)} to stop {when}.", err=True)
    elif now and (strays := end_stray_calls(database)):
        click.echo(f"Asked {counted(strays, 'call')} of an earlier run to end.", err=True)
    elif not cancelled:
        click.echo("No coordinator is running this study.", err=True)
