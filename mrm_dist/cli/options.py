"""The arguments and options that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

if TYPE_CHECKING:
    from mrm_dist.coordinator.plan import Remote

Scheduler: TypeAlias = "Remote | None"

study = click.argument("study", type=click.Path(path_type=Path, readable=False))
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
workers = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Simulator runs at once."
)
calls = click.option(
    "--calls", metavar="N", help="The budget over the study's whole life, in place of stop.calls."
)
_TLS_FILE = click.Path(exists=True, dir_okay=False)


def scheduler(command: Callable[..., None]) -> Callable[..., None]:
    """`--scheduler` and its TLS files, which reach the command as one `Remote`, or None."""

    @click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask cluster.")
    @click.option("--tls-ca-file", type=_TLS_FILE, help="That cluster's certificate authority.")
    @click.option("--tls-cert", type=_TLS_FILE, help="Your certificate for it.")
    @click.option("--tls-key", type=_TLS_FILE, help="Your private key.")
    @functools.wraps(command)
    def with_remote(scheduler: str | None, **given: Any) -> None:
        from mrm_dist.coordinator.plan import Remote

        files = [given.pop(f"tls_{name}") for name in ("ca_file", "cert", "key")]
        if any(files) and not scheduler:
            raise click.UsageError("the TLS files go with --scheduler")
        command(scheduler=Remote(scheduler, *files) if scheduler else None, **given)

    return with_remote
