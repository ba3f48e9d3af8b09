"""Everything that the page is made from, taken in one reading."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from mrm_dist.analysis.ranking import Sensitivity, rank
from mrm_dist.analysis.results import StudyResults
from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.space import to_normal
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.description import build_problem
from mrm_dist.report.snapshot import Status, briefly, take_status, with_queue
from mrm_dist.store.records import Record, Step


@dataclass(frozen=True)
class Dossier:
    status: Status
    records: list[Record]
    history: list[Step]

    @classmethod
    def of(cls, study: Path) -> Self:
        with briefly(study) as reader:
            status, records, history = take_status(study, reader), reader.points(), reader.history()
        return cls(with_queue(status), records, history)

    @property
    def problem(self) -> dict[str, Any]:
        return self.status.header.problem

    @property
    def names(self) -> list[str]:
        return list(self.problem["inputs"])

    @cached_property
    def simulated(self) -> list[Record]:
        return [r for r in self.records if r.call is not None or r.value is not None]

    @cached_property
    def signs(self) -> Floats:
        """+1 for an input that leads away from failure as it rises."""
        safer = "increases" if self.problem["failure"]["when"].startswith("<") else "decreases"
        tables = self.problem["inputs"].values()
        return np.array([1.0 if table["effect"] == safer else -1.0 for table in tables])

    @cached_property
    def ranking(self) -> list[Sensitivity]:
        header = self.status.header
        if header.summary.contradiction:
            return []
        try:
            cube = Cube(build_problem(header.problem))
        except InputError:  # A distribution that was defined in Python is not stored.
            return []
        return rank(StudyResults(cube, header.settings, header.summary, self.records))

    @cached_property
    def likeliest_failure(self) -> tuple[Record, Floats] | None:
        """The failure nearest the origin of standard normal space, and its scores there."""
        failures = [r for r in self.simulated if r.outcome == "failure" and r.value is not None]
        if not failures:
            return None
        scores = to_normal(np.array([r.high or r.low for r in failures])).clip(max=8.0)
        if failures[0].high:  # A discrete value is a range of scores: take the one nearest zero.
            scores = np.clip(0.0, to_normal(np.array([r.low for r in failures])), scores)
        row = int(np.argmin((scores**2).sum(axis=1)))
        return failures[row], scores[row] * self.signs
