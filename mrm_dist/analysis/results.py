"""One reading of a study, which needs no lease and does not rebuild the region."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mrm_dist.errors import ContradictionError
from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.problem.cube import Cell, Cube
from mrm_dist.store.reader import read
from mrm_dist.store.records import Record, Settings, Summary
from mrm_dist.study.opened import OpenStudy


@dataclass(frozen=True)
class StudyResults:
    """The arrays have a row for each result, in order of arrival, as the strategy saw them."""

    cube: Cube
    settings: Settings
    summary: Summary
    records: Sequence[Record]

    @classmethod
    def of(cls, opened: OpenStudy) -> Self:
        """Nothing follows from a contradicted study, so that is refused here."""
        if opened.path is None:
            state = opened.state
            settings, summary = opened.settings, state.summary()
            records = list(state.table.records.values())
        else:
            with read(opened.path) as reader:
                header, records = reader.header(), reader.points()
            settings, summary = header.settings, header.summary
        if summary.contradiction:
            raise ContradictionError(summary.contradiction)
        return cls(Cube(opened.problem), settings, summary, records)

    @cached_property
    def results(self) -> list[Record]:
        known = (r for r in self.records if r.value is not None or r.assumed)
        return sorted(known, key=lambda record: record.rank or 0)

    @cached_property
    def draws(self) -> list[Record]:
        """The longest resolved prefix of the draws."""
        draws = [record for record in self.records if record.terms]
        return draws[: next((k for k, r in enumerate(draws) if r.outcome is None), len(draws))]

    @cached_property
    def inputs(self) -> Floats:
        return self._table([record.inputs for record in self.results])

    @cached_property
    def values(self) -> Floats:
        """NaN where the outcome was assumed."""
        return np.array([record.value for record in self.results], float)

    @cached_property
    def fails(self) -> Bools:
        return np.array([record.outcome == "failure" for record in self.results], bool)

    @cached_property
    def cells(self) -> Cell:
        low = self._table([record.low for record in self.results])
        return Cell(low, self._table([record.high or record.low for record in self.results]))

    @cached_property
    def corners(self) -> Floats:
        return corners_of(self.cells, self.fails)

    def _table(self, rows: list[list[float]]) -> Floats:
        return np.array(rows, float).reshape(-1, len(self.cube.signs))


def corners_of(cells: Cell, fails: Bools) -> Floats:
    """The corner from which each result decides the most."""
    return np.where(fails[:, None], cells.high, cells.low)
