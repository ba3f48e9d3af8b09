"""A study's title, author and description, and what else readers take from its study file."""

from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.store.paths import study_file_of
from mrm_dist.store.records import HEADING, Settings
from mrm_dist.studyfile.syntax import read_toml


def written(study: Path, table: str) -> dict[str, Any] | None:
    """A table of the study file as it is now, unchecked; None if there is none to read."""
    try:
        found = read_toml(study_file_of(study)).get(table, {})
    except InputError:
        return None
    return found if isinstance(found, dict) else None


def heading(study: Path, settings: Settings) -> dict[str, str | None]:
    """The study file comes first, so that a title can be added to a finished study."""
    if (table := written(study, "study")) is None:
        table = vars(settings)
    return {key: text if isinstance(text := table.get(key), str) else None for key in HEADING}
