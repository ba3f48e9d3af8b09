from __future__ import annotations

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mrm_dist.cli import options
from mrm_dist.text import printable

if TYPE_CHECKING:
    from mrm_dist.coordinator.loop.launch import RunEnd
    from mrm_dist.coordinator.plan import Plan


@click.command("submit")
@options.study
@options.calls
@options.workers
@click.option("--dry-run", is_flag=True, help="Print the job scripts, and submit nothing.")
@click.option("--as-job", "tag", hidden=True)
def command(
    study: Path, calls: str | None, workers: int | None, dry_run: bool, tag: str | None
) -> None:
    """Run the coordinator itself as a Slurm or PBS job.

    Each job hands over to another before its walltime ends, until the study is done. So you can
    log out, and follow it with `mrm status`.
    """
    from mrm_dist.cli.progress import messages_to, progress
    from mrm_dist.coordinator.batch import chain
    from mrm_dist.coordinator.loop.launch import check_plan, coordinate
    from mrm_dist.coordinator.planning import make_plan
    from mrm_dist.store.paths import database_of, jobs_folder_of, study_file_of
    from mrm_dist.studyfile.file import open_study

    study, given = study_file_of(study), {"calls": calls, "workers": workers}

    def run(amend: Callable[[Plan], Plan]) -> RunEnd:
        opened, file = open_study(study)
        plan = amend(make_plan(opened, file, given))
        with progress(plan.rules.calls) as observe:
            return coordinate(opened, plan, observe)

    if tag is not None:
        chain.serve(database_of(study), tag, run)
        return
    opened, file = open_study(study)
    plan = make_plan(opened, file, given)
    flags = [f"--{name}={value}" for name, value in given.items() if value is not None]
    if dry_run:
        click.echo(printable(_scripts(plan, study, flags)), nl=False)
        return
    chain.job_files(plan, study, flags, "")  # Only some systems will do.
    with messages_to(lambda text: click.echo(text, err=True)):
        check_plan(plan, opened.settings)
        opened.create()
        assert opened.writer is not None
        with opened.writer.holding():  # which a live coordinator refuses
            pass
        job, logs = chain.begin(plan, study, flags), jobs_folder_of(opened.writer.path)
    click.echo(printable(f"Submitted job {job}. Its log will be in {logs}."))
    click.echo(printable(f"Next: mrm status {shlex.quote(str(study))}"))


def _scripts(plan: Plan, study: Path, flags: list[str]) -> str:
    """For a system that only `mrm run` supports, the workers' scripts alone."""
    from mrm_dist.batch_systems.job_queue import new_tag
    from mrm_dist.batch_systems.systems import SYSTEMS
    from mrm_dist.coordinator.batch import chain, scripts
    from mrm_dist.simulator import Simulator

    assert isinstance(plan.simulator, Simulator)
    assert plan.jobs is not None
    files, system = {}, SYSTEMS.get(plan.cluster.kind)
    if system is None or system.after:
        files = chain.job_files(plan, study, flags, new_tag())
    else:
        click.echo("`mrm submit` needs Slurm or PBS; `mrm run` would submit this:", err=True)
    jobs = plan.cluster.jobs_for(scripts.LONGEST_ARRAY * plan.cluster.job_size)
    files |= scripts.worker_files(plan.cluster, plan.simulator, plan.jobs / new_tag(), jobs)
    return "\n".join(f"# ---- {name}\n{text}" for name, text in files.items())
