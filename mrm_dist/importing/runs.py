"""From a sheet's rows to results in the study: all of them, or none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from mrm_dist.errors import ContradictionError, InputError
from mrm_dist.importing.notation import Notation
from mrm_dist.importing.sheet import MOST_ROWS, Sheet, read_sheet
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.model import Constant
from mrm_dist.study.guard import Guard
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.state import StudyState
from mrm_dist.studyfile.file import naming


@dataclass(frozen=True)
class Row:
    number: int
    inputs: list[float]
    value: float


@dataclass(frozen=True)
class Tally:
    """What became of the rows."""

    added: int
    known: int  # The study had them already.
    valueless: int  # An export lists the calls that ended in an error too.
    outside: int


def import_csv(opened: OpenStudy, path: Path, skip_outside: bool = False) -> Tally:
    problem = opened.problem
    with naming(path):
        sheet = read_sheet(path, [*problem.names, "value"], ["outcome", *problem.constants])
        cube = Cube(problem)
        rows = list(_rows(sheet, cube))
        inside = _inside_support(rows, cube, skip_outside)
    state = opened.latest()
    if state.contradiction:
        raise ContradictionError(state.contradiction)
    fresh = _not_yet_known(inside, state)
    if (total := state.table.count["imported"] + len(fresh)) > MOST_ROWS:
        raise InputError(
            f"{path}: the study would hold {total:,} imported rows, over {MOST_ROWS:,}"
        )
    pairs = _check_order(fresh, state, path)
    with opened.changing() as changing:
        if changing is not state:  # Another process has written meanwhile.
            return import_csv(opened, path, skip_outside)
        state.adopt([row.inputs for row in fresh], [row.value for row in fresh], pairs)
    skipped = len(inside) - len(fresh), len(sheet.rows) - len(rows), len(rows) - len(inside)
    return Tally(len(fresh), *skipped)


def _rows(sheet: Sheet, cube: Cube) -> Iterator[Row]:
    problem, columns = cube.problem, sheet.columns
    numeric = [columns[name] for name in (*problem.names, "value")]
    notation = Notation.of(chain(*numeric), sheet.delimiter)
    constants = {name: value for name, value in problem.constants.items() if name in columns}

    def read(name: str, index: int) -> float:
        try:
            return notation.read(columns[name][index])
        except ValueError as error:
            raise InputError(f"row {sheet.rows[index]}, column {name}: {error}") from None

    for index, number in enumerate(sheet.rows):
        if not columns["value"][index] and "outcome" in columns and columns["outcome"][index]:
            continue
        for name, value in constants.items():
            cell = columns[name][index]
            if not _is_same(value, cell if isinstance(value, str | bool) else read(name, index)):
                raise InputError(
                    f"row {number}, column {name}: this run had {cell!r}, but the study's "
                    f"constant is {value!r}"
                )
        yield Row(number, [read(name, index) for name in problem.names], read("value", index))


def _is_same(constant: Constant, found: str | float) -> bool:
    if isinstance(found, str):
        return found.casefold() == str(constant).strip().casefold()
    return math.isclose(found, float(constant), rel_tol=1e-12)


def _inside_support(rows: list[Row], cube: Cube, skip: bool) -> list[Row]:
    if not rows:
        return rows
    inputs = np.array([row.inputs for row in rows])
    inside = cube.holds(inputs) & np.isfinite(inputs)
    if not (skip or inside.all()):
        index, axis = np.argwhere(~inside)[0]
        name = cube.problem.names[axis]
        raise InputError(
            f"row {rows[index].number}, column {name}: {inputs[index, axis]:.15g} is outside the "
            f"support of inputs.{name}; correct it, or pass --skip-outside to leave such rows out"
        )
    return [rows[index] for index in np.flatnonzero(inside.all(axis=1))]


def _not_yet_known(rows: list[Row], state: StudyState) -> list[Row]:
    known = {(*record.inputs, record.value) for record in state.table.records.values()}
    fresh: dict[tuple[float, ...], Row] = {}
    for row in rows:
        if (key := (*row.inputs, row.value)) not in known:
            fresh.setdefault(key, row)
    return list(fresh.values())


def _check_order(rows: list[Row], state: StudyState, path: Path) -> int:
    """Try the rows on a guard of their own; return how many pairs it compared."""
    guard = Guard(state.cube, state.settings.tolerance, advice="Check that effect, and the file.")
    for record in state.table.records.values():
        if record.value is not None:
            guard.add(f"point {record.id}", record.inputs, record.value, check=False)
    for row in rows:
        guard.add(f"row {row.number}", row.inputs, row.value)
        if guard.contradiction:
            raise ContradictionError(f"{path}: {guard.contradiction}\nNothing was imported.")
    return guard.pairs
