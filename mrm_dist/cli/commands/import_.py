from pathlib import Path

import click

from mrm_dist.cli import options
from mrm_dist.errors import InputError


@click.command("import")
@options.study
@click.argument("file", metavar="FILE", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--skip-outside", is_flag=True, help="Leave out rows that lie outside an input's support."
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=HEADER",
    help="What the file calls this input or output; #1 is its first column. May be repeated.",
)
@click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several have the columns.")
def command(
    study: Path, file: Path, skip_outside: bool, columns: tuple[str, ...], sheet: str | None
) -> None:
    """Add earlier runs: a column per input, and `value` or a column per output.

    FILE is a table in text, or an .xlsx, .xls or .ods workbook. The runs tighten the bounds and
    cost no budget. If any row is wrong, none is stored.
    """
    from mrm_dist.answer import answer_of
    from mrm_dist.importing.runs import import_csv
    from mrm_dist.report import tables
    from mrm_dist.report.figures import stated, warnings
    from mrm_dist.rounding import counted
    from mrm_dist.studyfile.file import open_study

    opened, _ = open_study(study)
    names = [*opened.problem.names, *opened.problem.output_names, *opened.problem.constants]
    tally = import_csv(opened, file, skip_outside, _headings(columns, names), sheet)
    skipped = {
        "that the study had already": tally.known,
        "with no value": tally.valueless,
        "outside an input's support": tally.outside,
    }
    click.echo(f"Imported {counted(tally.added, 'row')}.")
    for why, count in skipped.items():
        if count:
            click.echo(f"Left out {counted(count, 'row')} {why}.")
    summary = opened.state.summary()
    answer = answer_of(summary)
    for fact in *stated(answer.bounds), *warnings(summary):
        click.echo(": ".join(fact))
    for line in *tables.lines(answer), *tables.notes(answer):
        click.echo(line)


def _headings(columns: tuple[str, ...], names: list[str]) -> dict[str, str]:
    """Both a name and a heading may hold an equals sign."""
    headings: dict[str, str] = {}
    for column in columns:
        if "=" not in column:
            raise InputError(f"--column needs NAME=HEADER, as in R=Resistance, got {column!r}")
        known = (name for name in sorted(names, key=len)[::-1] if column.startswith(f"{name}="))
        name = next(known, column.partition("=")[0])
        heading, name = column[len(name) + 1 :].strip(), name if name in names else name.strip()
        if name in headings:
            raise InputError(f"--column gives {name} twice; keep one")
        headings[name] = heading
    return headings
