from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mrm_dist.cli import options

if TYPE_CHECKING:
    from mrm_dist.coordinator.plan import Remote

_SPREAD = (0.001, 0.16, 0.5, 0.84, 0.999)


@click.command("check")
@options.study
@options.workers
@options.scheduler
def command(study: Path, workers: int | None, scheduler: Remote | None) -> None:
    """Test the simulator and every effect with a few calls.

    It validates the study file, then makes 2d + 2 calls for d inputs. It stores nothing.
    """
    from mrm_dist.check.findings import Findings
    from mrm_dist.check.trial import run_trial
    from mrm_dist.cli.progress import messages_to
    from mrm_dist.coordinator.connect import dask_workers
    from mrm_dist.coordinator.planning import make_plan
    from mrm_dist.problem.cube import Cube
    from mrm_dist.simulator import Simulator
    from mrm_dist.store.paths import study_file_of
    from mrm_dist.studyfile.opening import open_study
    from mrm_dist.text import printable

    def note(text: str) -> None:
        click.echo(printable(text), err=True)

    opened, file = open_study(study_file_of(study))
    plan = make_plan(opened, file, {"workers": workers}, client=scheduler)
    assert file is not None
    assert isinstance(plan.simulator, Simulator)
    cube, simulator = Cube(file.problem), plan.simulator
    spreads = {
        name: [marginal.quantile(share) for share in _SPREAD]
        for name, marginal in zip(file.problem.names, cube.marginals, strict=True)
    }
    for warning in simulator.program.template_warnings(spreads):
        note(f"Warning: {warning}")
    calls = 2 * len(spreads) + 2
    note(f"{file.path} is valid. Making {calls} calls of {simulator.program.description}.")
    if (plan.cluster.workers or 0) > calls:
        plan = replace(plan, cluster=replace(plan.cluster, workers=calls))
    with messages_to(note), dask_workers(plan, simulator) as pool:
        trial = run_trial(cube, pool)
    findings = Findings(file, trial, opened.settings.tolerance)
    click.echo(printable("\n".join(findings.lines())))
    findings.conclude()
    click.echo("\nNo call contradicts the declared effects.")
