import shlex
from dataclasses import replace
from pathlib import Path

import click

from mrm_dist.cli import options

_SPREAD = (0.001, 0.16, 0.5, 0.84, 0.999)


@click.command("check")
@options.study
@options.workers
@options.scheduler
@click.option("--quick", is_flag=True, help="Make only the 2d + 2 calls at the medians.")
@click.option("--cluster", is_flag=True, help="Test the batch system instead, with one small job.")
def command(
    study: Path, workers: int | None, scheduler: options.Scheduler, quick: bool, cluster: bool
) -> None:
    """Test the simulator and every effect with a few calls.

    It validates the study file and shows each input's distribution. Then it moves each input at
    the medians and near the limit: at most 5d + 16 calls for d inputs and one limit. It stores
    nothing.
    """
    from mrm_dist.check.findings import Findings
    from mrm_dist.check.inputs import input_table
    from mrm_dist.check.trial import Trial, most_calls
    from mrm_dist.cli.progress import messages_to
    from mrm_dist.coordinator.planning import make_plan
    from mrm_dist.problem.cube import Cube
    from mrm_dist.simulator import Simulator
    from mrm_dist.store.paths import study_file_of
    from mrm_dist.studyfile.file import open_study
    from mrm_dist.text import printable

    def note(text: str) -> None:
        click.echo(printable(text), err=True)

    opened, file = open_study(study_file_of(study))
    plan = make_plan(opened, file, {"workers": workers}, client=scheduler)
    assert file is not None
    assert isinstance(plan.simulator, Simulator)
    cube, simulator = Cube(file.problem), replace(plan.simulator, remarks=True)
    if cluster:
        from mrm_dist.coordinator.batch.rehearsal import rehearse

        medians = [marginal.quantile(0.5) for marginal in cube.marginals]
        values = dict(zip(file.problem.names, medians, strict=True), **file.problem.constants)
        with messages_to(note):
            rehearse(plan, values, lambda finding: click.echo(printable(finding)))
        return
    click.echo("\n".join([*input_table(cube), ""]))
    spreads = {
        name: [marginal.quantile(share) for share in _SPREAD]
        for name, marginal in zip(file.problem.names, cube.marginals, strict=True)
    }
    for warning in simulator.program.template_warnings(spreads):
        note(f"Warning: {warning}")
    calls, least = (most_calls(file.problem, quick=choice) for choice in (quick, True))
    note(f"{file.path} is valid. Making up to {calls} calls of {simulator.program.description}.")
    if (plan.cluster.workers or 0) > least:
        plan = replace(plan, cluster=replace(plan.cluster, workers=least))
    from mrm_dist.coordinator.pool.connect import dask_workers  # Late, so that a refusal is quick.

    with messages_to(note), dask_workers(plan, simulator) as pool:
        trial = Trial(cube, pool, opened.settings.tolerance, quick=quick)
    findings = Findings(file, trial)
    click.echo(printable("\n".join(findings.lines())))
    for warning in findings.warnings():
        note(f"Warning: {warning}")
    findings.conclude()
    click.echo("\nNo call contradicts the declared effects.")
    click.echo(printable(f"Next: mrm run {shlex.quote(str(study))}"))
