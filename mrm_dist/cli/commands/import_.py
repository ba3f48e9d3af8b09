from pathlib import Path

import click

from mrm_dist.cli import options


@click.command("import")
@options.study
@click.argument("file", metavar="FILE.csv", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--skip-outside", is_flag=True, help="Leave out rows that lie outside an input's support."
)
def command(study: Path, file: Path, skip_outside: bool) -> None:
    """Add earlier runs: a column per input, and `value`.

    They tighten the bounds and cost no budget. If any row is wrong, none is stored.
    """
    from mrm_dist.importing.runs import import_csv
    from mrm_dist.report.figures import bounds
    from mrm_dist.report.rounding import counted
    from mrm_dist.studyfile.opening import open_study

    opened, _ = open_study(study)
    tally = import_csv(opened, file, skip_outside)
    skipped = {
        "that the study had already": tally.known,
        "with no value": tally.valueless,
        "outside an input's support": tally.outside,
    }
    click.echo(f"Imported {counted(tally.added, 'row')}.")
    for why, count in skipped.items():
        if count:
            click.echo(f"Left out {counted(count, 'row')} {why}.")
    click.echo(": ".join(bounds(opened.state.summary())))
