"""Where a study's files are: `NAME.toml`, and beside it `NAME.db` and what goes with that."""

import os
from pathlib import Path


def is_study_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or path.is_dir()


def study_file_of(path: Path) -> Path:
    """The study file, given it, its database, or the folder of a `study.toml`."""
    if path.is_dir():
        return path / "study.toml"
    return path if is_study_file(path) else path.with_suffix(".toml")


def database_of(path: Path) -> Path:
    return study_file_of(path).with_suffix(".db") if is_study_file(path) else path


def jobs_folder_of(database: Path) -> Path:
    """Where a study's job scripts, logs and keys are."""
    return database.resolve().with_suffix(".jobs")


def stop_file_of(database: Path) -> Path:
    """A request to stop is a file, so that it reaches other hosts and needs no second writer."""
    return database.with_name(f"{database.name}.stop")


def spool_of(database: Path) -> Path:
    """Where workers leave their results."""
    return database.resolve().with_suffix(".spool")


def lease_file_of(database: Path) -> Path:
    return _beside(database, ".lease")


def view_of(database: Path) -> Path:
    return _beside(database, ".view")


def journal_of(database: Path) -> Path:
    return _beside(database, "-journal")


def _beside(database: Path, ending: str) -> Path:
    """Beside the file itself, by whichever link it was named."""
    return Path(f"{os.path.realpath(database)}{ending}")
