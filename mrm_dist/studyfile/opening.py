"""From a path to an open study."""

from pathlib import Path

from mrm_dist.problem.description import build_problem
from mrm_dist.store.paths import database_of, is_study_file, study_file_of
from mrm_dist.store.reader import read
from mrm_dist.store.records import HEADING
from mrm_dist.study.opened import OpenStudy
from mrm_dist.studyfile.file import StudyFile, read_study_file


def open_study(path: Path) -> tuple[OpenStudy, StudyFile | None]:
    """Open a study file or a database. A database has a study file only if one is beside it."""
    database, source = database_of(path), study_file_of(path)
    if is_study_file(path) or (source.exists() and path == database_of(source)):
        file = read_study_file(source)
        given = dict.fromkeys(HEADING) | file.tables.study.given()
        return OpenStudy(file.problem, database, given), file
    return open_stored(path), None


def open_stored(path: Path) -> OpenStudy:
    """Open a study as it is stored, whatever its study file has come to say."""
    database = database_of(path)
    with read(database) as reader:
        header = reader.header()
    return OpenStudy(build_problem(header.problem), database, {})
