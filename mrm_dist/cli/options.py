"""The arguments and options that several commands share."""

from pathlib import Path

import click

study = click.argument("study", type=click.Path(path_type=Path, readable=False))
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
workers = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Simulator runs at once."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Use this running Dask cluster instead of starting one."
)
calls = click.option(
    "--calls", metavar="N", help="The budget over the study's whole life, in place of stop.calls."
)
