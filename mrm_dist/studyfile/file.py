"""A study file, read and checked, and the open study that a path leads to."""

import re
import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError, suggest
from mrm_dist.errors import naming as naming
from mrm_dist.problem.description import OUTPUT_KEYS, Description, build_problem
from mrm_dist.problem.model import Problem
from mrm_dist.simulator import Program
from mrm_dist.store.paths import database_of, is_study_file, study_file_of
from mrm_dist.store.reader import read
from mrm_dist.store.records import HEADING
from mrm_dist.study.opened import OpenStudy
from mrm_dist.studyfile.data import with_values
from mrm_dist.studyfile.simulator import build_program
from mrm_dist.studyfile.syntax import read_toml
from mrm_dist.studyfile.tables import FileTables
from mrm_dist.studyfile.validation import validate


@dataclass(frozen=True)
class StudyFile:
    path: Path
    tables: FileTables
    problem: Problem

    def program(self) -> Program:
        """The simulator. Whatever would keep it from running is refused here."""
        tables, folder = self.tables, self.path.absolute().parent
        with naming(self.path):
            return build_program(tables.simulator, tables.outputs, self.problem, folder)


def read_study_file(path: Path) -> StudyFile:
    with naming(path):
        tables = validate(FileTables, read_toml(path))
        problem = build_problem(_description(tables, path))
        _check_lone_keys(tables)
        return StudyFile(path, tables, problem)


def _check_lone_keys(tables: FileTables) -> None:
    if not tables.outputs:
        return
    if tables.simulator and "output" in tables.simulator.model_fields_set:
        raise InputError(
            "[simulator.output] is for a lone output; with [outputs], give each its own "
            "file and pattern"
        )
    if lone := tables.failure.given().keys() & {"when", "threshold"}:
        raise InputError(
            f"failure.{min(lone)} is for a lone output; with [outputs], give each its own "
            "fails_above or fails_below"
        )


def _description(tables: FileTables, path: Path) -> Description:
    return {
        "design": tables.design and _with_cost(tables.design.given(), path),
        "parameters": {name: table.given() for name, table in tables.parameters.items()},
        "inputs": {
            name: with_values(name, table.given(), path) for name, table in tables.inputs.items()
        },
        "outputs": {
            name: {key: value for key, value in table.given().items() if key in OUTPUT_KEYS}
            for name, table in tables.outputs.items()
        },
        "constants": tables.constants,
        "failure": tables.failure.given(),
        "correlation": [table.given() for table in tables.correlation],
    }


def _with_cost(table: dict[str, Any], study: Path) -> dict[str, Any]:
    """The design's table, with the function in place of a name such as "cost.py:cost"."""
    for key in table.keys() & {"minimise", "minimize"}:
        if found := re.fullmatch(r"(.+\.py):(\w+)", table[key].strip()):
            table = table | {key: _loaded(f"design.{key}", study.parent / found[1], found[2])}
    return table


def _loaded(key: str, path: Path, name: str) -> Any:
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:  # It is the user's own code, and may raise anything.
        raise InputError(f"{key}: cannot load {path}: {error!r}") from None
    if name not in defined:
        functions = [each for each in defined if callable(defined[each])]
        raise InputError(f"{key}: {path.name} defines no {name!r}; {suggest(name, functions)}")
    return defined[name]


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
