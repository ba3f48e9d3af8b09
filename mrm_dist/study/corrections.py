"""Keeping the calls already paid for when an assumption behind the study turns out wrong."""

from dataclasses import replace

from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import Record, Settings
from mrm_dist.study.inference import Inference, cell_fields
from mrm_dist.study.table import PointTable


def carry_over(cube: Cube, settings: Settings, table: PointTable) -> None:
    """Keep every result, and forget all that was inferred from them.

    The old draws were made in the wrong region, so from here on they tighten the bounds but
    stay out of the estimate. The history is written again from the results.
    """
    fresh = PointTable()
    inference = Inference(cube, settings, fresh)
    for old in sorted(table.records.values(), key=lambda record: record.call or 0):
        record = _carried(cube, old)
        if record.value is not None or record.assumed:
            inference.learn(fresh.put(replace(record, rank=fresh.next_rank())))
        elif record.state == "error":
            inference.give_up(fresh.put(record))
        else:
            fresh.put(record)
        table.note(inference.step())
    for record in fresh.records.values():
        table.put(record)


def _carried(cube: Cube, record: Record) -> Record:
    known = record.value is not None or record.assumed
    state = record.state
    if not known and state != "running":
        state = "dropped" if record.call is None else "error"
    return replace(
        record,
        kind="imported" if record.kind == "imported" else "carried",
        state=state,
        outcome=record.outcome if known else None,
        unit=None,
        terms=None,
        memo=None,
        rank=None,
        **cell_fields(cube.locate(record.inputs)),
    )
