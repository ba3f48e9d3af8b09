"""What may change in a stored study, and keeping the calls already paid for when it does."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrm_dist.errors import InputError
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.description import changes
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import REORDERED, Header, Record, Settings, Summary
from mrm_dist.study.inference import cell_fields, outcome_of
from mrm_dist.study.questions.base import Question
from mrm_dist.study.table import PointTable

_is_effect = re.compile(r"(?s)outputs\..*\.effects\..*|(inputs|parameters)\..*\.effect").fullmatch
_is_limit = re.compile(r"(?s)failure\.(when|threshold)|outputs\..*\.fails_(above|below)").fullmatch
_is_tolerance = re.compile(r"(?s)outputs\..*\.tolerance").fullmatch


def has_changed(
    path: Path | None, header: Header, problem: Problem, given: Mapping[str, Any]
) -> bool:
    """Whether the problem differs from the stored one. What a study cannot change is refused."""
    changed = changes(header.problem, problem)
    contradicted = header.summary.contradiction is not None
    unaimed, rejudgeable = not header.summary.aimed, header.summary.limits_in_doubt
    refused = {
        key: pair
        for key, pair in changed.items()
        if not (_is_tolerance(key) or (_is_effect(key) and (contradicted or "unknown" in pair)))
        and not (unaimed and key.startswith("failure."))
        and not (rejudgeable and _is_limit(key))
    }
    # A corrected effect takes the old draws out of the estimate, so any strategy may follow.
    afresh = any(map(_is_effect, changed)) or REORDERED in header.summary.warnings
    for key in ("seed",) if afresh or header.summary.unchecked else ("seed", "strategy"):
        old = getattr(header.settings, key)
        if (new := given.get(key, old)) != old:
            refused[f"study.{key}"] = old, new
    if refused:
        raise InputError(_refusal(path, refused))
    return bool(changed)


def bring_up_to_date(
    question: Question, settings: Settings, table: PointTable, header: Header, changed: bool
) -> Summary | None:
    """Fit a stored table to the study as it is now; return its summary if that is still good."""
    if changed or settings.tolerance > header.settings.tolerance:
        carry_over(question, settings, table)
        return None
    if question.problem.correlation:
        _relocate(question.cube, table)
    return header.summary if settings.tolerance == header.settings.tolerance else None


def is_misordered(
    question: Question, settings: Settings, table: PointTable, stored: Summary
) -> bool:
    """Whether an earlier release drew more from the results than their order now allows."""
    if not stored.unchecked or stored.contradiction or not table.history:
        return False
    old = table.history[max(table.history)]
    new = question.infer(settings, PointTable(table.records.values())).step()
    return not np.allclose([new.lower, new.upper], [old.lower, old.upper], rtol=1e-6, atol=0)


def carry_over(question: Question, settings: Settings, table: PointTable) -> None:
    """Keep every result, and forget all that was inferred from them.

    The old draws were made in the wrong region, so from here on they tighten the bounds but
    stay out of the estimate. The history is written again from the results.
    """
    fresh = PointTable()
    inference = question.infer(settings, fresh)
    for old in sorted(table.records.values(), key=lambda record: record.call or 0):
        record = fresh.put(_carried(question.cube, old, fresh.next_arrival()))
        if record.has_result:
            inference.learn(record)
        if record.state == "error":
            inference.give_up(record)
        table.note(inference.step())
    for record in fresh.records.values():
        table.put(record)


def _carried(cube: Cube, record: Record, arrival: int) -> Record:
    state, outcome = record.state, record.outcome if record.assumed else None
    if record.values and not record.assumed:
        outcome = outcome_of(cube.problem.fails(record.values))
    elif not record.assumed and state != "running":
        state = "dropped" if record.call is None else "error"
    kept = record.kind == "imported" or (record.kind == "scout" and state != "dropped")
    return replace(
        record,
        kind=record.kind if kept else "carried",
        state=state,
        outcome=outcome,
        unit=None,
        terms=None,
        memo=record.memo if kept else None,
        arrival=arrival if record.has_result else None,
        **cell_fields(cube.locate(record.inputs)),
    )


def _relocate(cube: Cube, table: PointTable) -> None:
    """Format 0001 placed correlated inputs by Rosenblatt's transform, and not by their ranks."""
    records = list(table.records.values())
    if records:
        cells = cube.locate([record.inputs for record in records])
        moved = ~np.isclose(cells.low, [record.low for record in records], rtol=1e-9, atol=0)
        for row in np.flatnonzero(moved.any(axis=1)).tolist():
            table.change(records[row].id, unit=None, **cell_fields(cells.row(row)))


def _refusal(path: Path | None, changed: Mapping[str, tuple[Any, Any]]) -> str:
    def shown(value: Any) -> str:
        return "not set" if value is None else "set" if isinstance(value, dict) else repr(value)

    lines = [
        f"  {key} was {shown(old)}, and is now {shown(new)}" for key, (old, new) in changed.items()
    ]
    return "\n".join(
        [
            f"the study stored in {path} has changed:",
            *lines,
            "Undo that, or start a new study under another name. `mrm export` and `mrm import` "
            "carry the calls over to it.",
        ]
    )
