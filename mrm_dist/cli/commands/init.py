import shlex
import shutil
from pathlib import Path

import click

from mrm_dist.errors import InputError, suggest


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--example",
    default="flood",
    metavar="NAME",
    help="flood (the default), flood2, toy, ngspice, overshoot (on ngspice), calculix or mpi; "
    "with several outputs, system (on ngspice) or epanet; or with parameters, curve (on calculix) "
    "or design (on ngspice).",
)
def command(folder: Path, example: str) -> None:
    """Write a runnable, commented study with its simulator."""
    examples = _examples()
    if example.lower() not in examples:
        raise InputError(f"there is no example {example!r}; {suggest(example, examples)}")
    # In a checkout, someone may have run the example where it lies.
    files = [
        file
        for file in sorted(examples[example.lower()].iterdir())
        if file.is_file() and not file.name.startswith("study.db")
    ]
    for file in files:
        if (folder / file.name).exists():
            raise InputError(f"{folder / file.name} exists already; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    click.echo(f"Wrote {', '.join(file.name for file in files)} in {folder}.")
    study = shlex.quote(str(folder / "study.toml"))
    click.echo(f"Next: mrm check {study}  # tests the simulator and the declared effects")
    click.echo(f"Then: mrm run {study}")


def _examples() -> dict[str, Path]:
    """A wheel carries the checkout's `workers` folder inside the package."""
    package = Path(__file__).parents[2]
    root = package / "_examples" if (package / "_examples").is_dir() else package.parent / "workers"
    return {file.parent.name: file.parent for file in sorted(root.glob("*/study.toml"))}
