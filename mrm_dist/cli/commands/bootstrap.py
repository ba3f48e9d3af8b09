from __future__ import annotations

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mrm_dist.cli import options

if TYPE_CHECKING:
    from mrm_dist.analysis.bootstrap.correction import Bootstrap


@click.command("bootstrap")
@options.study
@click.option(
    "--replicates", type=click.IntRange(min=2), default=1000, show_default=True, metavar="S"
)
@click.option("--window", is_flag=True, help="Start the likelihood where the error is least.")
@options.as_json
@options.workers
@options.scheduler
def command(
    study: Path,
    replicates: int,
    window: bool,
    as_json: bool,
    workers: int | None,
    scheduler: options.Scheduler,
) -> None:
    """Correct the bias of a uniform study's estimate.

    It reruns the method on a monotone network in place of the simulator. The study is not changed.
    """
    from rich.console import Console
    from rich.progress import Progress

    from mrm_dist.analysis.bootstrap.correction import bootstrap
    from mrm_dist.coordinator.pool.connect import dask_client
    from mrm_dist.studyfile.file import open_stored

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        advance = partial(bar.advance, bar.add_task("replicates", total=replicates))
        connect = partial(dask_client, scheduler, workers)
        found = bootstrap(open_stored(study), replicates, window, connect, advance)
    click.echo(json.dumps(asdict(found), indent=2) if as_json else _describe(found))


def _describe(found: Bootstrap) -> str:
    if not found.needed:
        return "No correction is needed: only the uniform strategy's estimate has this bias."
    start = f", from draw {found.first_draw} on" if found.first_draw > 1 else ""
    noise = abs(found.bias) < 2 * found.bias_std_error
    lines = {
        "Estimate": f"{found.estimate:.5g}{start}",
        "Bias": f"{found.bias:+.2g} ± {found.bias_std_error:.2g} (Monte Carlo standard error), "
        f"over {found.replicates:,} replicates",
        "Corrected estimate": f"{found.corrected:.5g}" + noise * "; the change is within its noise",
        "Network": f"fails with probability {found.network_volume:.5g}; "
        f"training error {found.training_error:.3%}",
    }
    return "\n".join(f"{label:20}{text}" for label, text in lines.items())
