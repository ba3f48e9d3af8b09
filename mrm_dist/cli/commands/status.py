import json
from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("status")
@options.study
@options.as_json
def command(study: Path, as_json: bool) -> None:
    """Show the bounds, the estimate and what is running."""
    from mrm_dist.report.status import describe, read_status

    status = read_status(study)
    click.echo(json.dumps(status.as_data(), indent=2) if as_json else describe(status))
