from pathlib import Path

import click

from mrm_dist.cli import options
from mrm_dist.quantities import read_duration


@click.command("watch")
@options.study
@click.option(
    "--every",
    type=read_duration,
    default="1s",
    show_default=True,
    metavar="DURATION",
    help="The time between readings.",
)
def command(study: Path, every: float) -> None:
    """Follow a study live, until it ends.

    It waits for a study that has not begun, and prints plain lines when piped. It only reads:
    leaving it, with q or Ctrl-C, does not stop the study.
    """
    from mrm_dist.report.status import describe
    from mrm_dist.report.watch import watch

    if status := watch(study, every):
        click.echo(describe(status))
