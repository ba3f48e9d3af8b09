"""From a sheet's rows to results in the study: all of them, or none."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrm_dist.errors import ContradictionError, InputError, naming, suggest
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.model import Constant, Problem
from mrm_dist.study import advice
from mrm_dist.study.diagnosis import diagnose
from mrm_dist.study.guard import Guard
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.state import StudyState
from mrm_dist.tables.body import LACKING
from mrm_dist.tables.header import Column, MissingColumnError, key
from mrm_dist.tables.sheet import MOST_ROWS, SeveralSheetsError, Sheet, read_sheet

_OUTCOME = "outcome"  # An export has it even for a call that gave no value.


@dataclass(frozen=True)
class _EarlierRun:
    number: int
    inputs: list[float]
    values: dict[str, float]


@dataclass(frozen=True)
class Tally:
    """What became of the rows."""

    added: int
    known: int  # The study had them already.
    valueless: int  # An export lists the calls that ended in an error too.
    outside: int


def import_csv(
    opened: OpenStudy,
    path: Path,
    skip_outside: bool,
    headings: Mapping[str, str],
    sheet_name: str | None = None,
) -> Tally:
    """`headings` says what the file calls an input, an output or a constant."""
    problem = opened.problem
    columns = _columns(problem, headings)
    with naming(path):
        sheet = _sheet(path, columns, sheet_name)
        rows = list(_rows(sheet, problem))
        inside = _inside_support(rows, sheet, Cube(problem), skip_outside)
    state = opened.latest()
    if state.contradiction:
        raise ContradictionError(state.contradiction)
    fresh = _not_yet_known(inside, state)
    if (total := state.table.count["imported"] + len(fresh)) > MOST_ROWS:
        raise InputError(
            f"{path}: the study would hold {total:,} imported rows, over {MOST_ROWS:,}"
        )
    inputs, values = [row.inputs for row in fresh], [row.values for row in fresh]
    try:
        tried = _tried(fresh, state)
    except ContradictionError as error:
        raise ContradictionError(f"{path}: {error}\nNothing was imported.") from None
    with opened.changing() as changing:
        if changing is not state:  # Another process has written meanwhile.
            return import_csv(opened, path, skip_outside, headings, sheet_name)
        state.adopt(inputs, values, tried)
    skipped = len(inside) - len(fresh), len(sheet.rows) - len(rows), len(rows) - len(inside)
    return Tally(len(fresh), *skipped)


def _columns(problem: Problem, headings: Mapping[str, str]) -> list[Column]:
    units = {item.name: item.unit for item in problem._axes}
    units |= {output.name: output.unit for output in problem.outputs} or {LONE_OUTPUT: None}
    known = [*units, *problem.constants]
    if not isinstance(headings, Mapping):
        raise InputError(f'columns must be like {{"R": "Resistance (MPa)"}}, got {headings!r}')
    for name, heading in headings.items():
        where = f"--column {name}={heading}"
        if name not in known:
            hint = suggest(str(name), known)
            raise InputError(f"{where}: {name!r} is no input, output or constant; {hint}")
        if not isinstance(heading, str) or not heading.strip():
            raise InputError(f'{where}: give a heading as text, or "#1" for the first column')
    return [
        Column(name, headings.get(name), units.get(name), name in units or name in headings)
        for name in dict.fromkeys([*known, _OUTCOME])
    ]


def _sheet(path: Path, columns: list[Column], sheet_name: str | None) -> Sheet:
    if sheet_name is not None and not (isinstance(sheet_name, str) and sheet_name.isprintable()):
        raise InputError(f"--sheet needs the name of a sheet, got {sheet_name!r}")
    try:
        return read_sheet(path, columns, sheet_name)
    except SeveralSheetsError as error:
        raise InputError(f"{error}; choose one with --sheet NAME") from None
    except MissingColumnError as error:
        name, heading = error.column.name, error.column.heading
        if heading is not None:
            raise InputError(f"--column {name}={heading}: {error}") from None
        raise InputError(
            f"{error} Pass --column '{name}=HEADING' to name a column, or number every one, as "
            f"in --column '{name}=#1'"
        ) from None


def _rows(sheet: Sheet, problem: Problem) -> Iterator[_EarlierRun]:
    """A row may lack some of several outputs."""
    columns, names, outputs = sheet.columns, problem.names, problem.output_names
    notation = sheet.notation([*names, *outputs])
    constants = {name: value for name, value in problem.constants.items() if name in columns}
    for index, number in enumerate(sheet.rows):
        present = [name for name in outputs if columns[name][index].lower() not in LACKING]
        if not present and _OUTCOME in columns and columns[_OUTCOME][index]:
            continue
        for name, value in constants.items():
            cell = columns[name][index]
            found = cell if isinstance(value, str | bool) else sheet.number(name, index, notation)
            if not _is_same(value, found):
                raise InputError(
                    f"{sheet.where(name, number)}: this run had {cell!r}, but the study's "
                    f"constant is {value!r}"
                )
        inputs = [sheet.number(name, index, notation) for name in names]
        values = {name: sheet.number(name, index, notation) for name in present or outputs}
        yield _EarlierRun(number, inputs, values)


def _is_same(constant: Constant, found: str | float) -> bool:
    if isinstance(found, str):
        return key(found) == key(str(constant))
    return math.isclose(found, float(constant), rel_tol=1e-12)


def _inside_support(
    rows: list[_EarlierRun], sheet: Sheet, cube: Cube, skip: bool
) -> list[_EarlierRun]:
    if not rows:
        return rows
    inputs = np.array([row.inputs for row in rows])
    inside = cube.holds(inputs) & np.isfinite(inputs)
    if not (skip or inside.all()):
        index, axis = np.argwhere(~inside)[0]
        name = cube.problem.names[axis]
        raise InputError(
            f"{sheet.where(name, rows[index].number)}: {inputs[index, axis]:.15g} is outside the "
            f"support of {cube.problem._key(name)}; correct it, or pass "
            "--skip-outside to leave such rows out"
        )
    return [rows[index] for index in np.flatnonzero(inside.all(axis=1))]


def _tried(rows: list[_EarlierRun], state: StudyState) -> Guard:
    """Compare them with the study's results and with each other, changing nothing."""
    problem = state.cube.problem
    guard = Guard(problem, state.settings.tolerance)
    for record in state.table.records.values():
        scout = record.id if record.kind == "scout" else None
        label = f"point {record.id}"
        guard.add(label, record.inputs, record.values or {}, scout=scout, check=False)
    for row in rows:
        guard.add(f"row {row.number}", row.inputs, row.values)
        if (disorder := guard.contradiction) is not None:
            own = guard.outputs[disorder.output]
            found = diagnose(state.cube, own, disorder, crashed=())
            raise ContradictionError(advice.contradiction(problem, own, found))
    return guard


def _not_yet_known(rows: list[_EarlierRun], state: StudyState) -> list[_EarlierRun]:
    """A row is known if a result at the same point has all of its values."""
    known = defaultdict[tuple[float, ...], list[Mapping[str, float]]](list)
    for record in state.table.records.values():
        known[tuple(record.inputs)].append(record.values or {})
    fresh = []
    for row in rows:
        results = known[tuple(row.inputs)]
        if not any(row.values.items() <= values.items() for values in results):
            results.append(row.values)
            fresh.append(row)
    return fresh
