"""A study file, read and checked."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.errors import naming as naming
from mrm_dist.problem.description import OUTPUT_KEYS, Description, build_problem
from mrm_dist.problem.model import Problem
from mrm_dist.simulator import Program
from mrm_dist.studyfile.simulator import build_program
from mrm_dist.studyfile.tables import FileTables
from mrm_dist.studyfile.validation import validate
from mrm_dist.text import decode

# Common slips that TOML's own message does not explain, by what the line looks like.
_SLIPS = (
    ("[“”‘’]", "use straight quotes"),
    ("[−–]", "use a plain hyphen for the minus sign"),
    ("\xa0", "replace the no-break space with a plain one"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and no thousands separator"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5"),
    (r'".*\\', "put text that has backslashes in 'single quotes'"),
    (r"=\s*(?!inf\b|true\b|false\b)([^\W\d]|[<>]|\d+[smhd]\b)", 'put text in "quotes"'),
)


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
        tables = validate(FileTables, _read_toml(path))
        return StudyFile(path, tables, build_problem(_description(tables)))


def _description(tables: FileTables) -> Description:
    if tables.outputs:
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
    return {
        "inputs": {name: table.given() for name, table in tables.inputs.items()},
        "outputs": {
            name: {key: value for key, value in table.given().items() if key in OUTPUT_KEYS}
            for name, table in tables.outputs.items()
        },
        "constants": tables.constants,
        "failure": tables.failure.given(),
        "correlation": [table.given() for table in tables.correlation],
    }


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(path.read_bytes())
    except FileNotFoundError:
        raise InputError("there is no such study file; `mrm init DIR` writes one") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        fix = next((f"; {fix}" for slip, fix in _SLIPS if re.search(slip, line)), "")
        raise InputError(f"not valid TOML: {error} in `{line}`{fix}") from None
