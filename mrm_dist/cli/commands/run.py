from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("run")
@options.study
@options.calls
@options.workers
@options.scheduler
def command(study: Path, calls: str | None, workers: int | None, scheduler: str | None) -> None:
    """Start, resume or extend a study.

    The first Ctrl-C lets the running calls finish, and the second leaves at once.
    """
    from mrm_dist.cli.progress import progress
    from mrm_dist.coordinator.launch import coordinate
    from mrm_dist.report.status import describe, read_status
    from mrm_dist.studyfile.opening import make_plan, open_study

    session, file = open_study(study)
    plan = make_plan(session, file, {"calls": calls, "workers": workers}, client=scheduler)
    with progress(plan.rules.calls) as observe:
        end = coordinate(session, plan, observe)
    click.echo(describe(read_status(study)))
    if end.signal is not None:
        raise SystemExit(128 + end.signal)
