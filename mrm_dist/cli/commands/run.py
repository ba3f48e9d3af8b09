from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("run")
@options.study
@options.calls
@options.workers
@click.option(
    "--in-allocation", is_flag=True, help="Inside a Slurm job, make each of its tasks a worker."
)
@options.scheduler
def command(
    study: Path,
    calls: str | None,
    workers: int | None,
    in_allocation: bool,
    scheduler: options.Scheduler,
) -> None:
    """Start, resume or extend a study.

    The first Ctrl-C lets the running calls finish, and the second leaves at once.
    """
    from mrm_dist.cli.progress import progress
    from mrm_dist.coordinator.loop.launch import coordinate
    from mrm_dist.coordinator.planning import make_plan
    from mrm_dist.report.status import describe, read_status
    from mrm_dist.studyfile.file import open_study

    opened, file = open_study(study)
    given = {"calls": calls, "workers": workers, "in_allocation": in_allocation}
    plan = make_plan(opened, file, given, client=scheduler)
    if in_allocation:
        from mrm_dist.coordinator.batch.allocation import note_the_end

        note_the_end()
    with progress(plan.rules.calls) as observe:
        end = coordinate(opened, plan, observe)
    click.echo(describe(read_status(study)))
    if end.signal is not None:
        raise SystemExit(128 + end.signal)
