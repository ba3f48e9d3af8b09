"""Everything that the page is made from, taken in one reading."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from mrm_dist.analysis.design import DesignPoints
from mrm_dist.analysis.ranking import Sensitivity
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.scenario import Scenario, scenario_of
from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.names import argument_names
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.description import build_problem
from mrm_dist.problem.effects import limits_of
from mrm_dist.problem.families import SEED
from mrm_dist.report.study_status import Status, reader_of, take_status
from mrm_dist.store.records import Record, Step
from mrm_dist.study.questions import question_of


@dataclass(frozen=True)
class Dossier:
    status: Status
    records: list[Record]
    history: list[Step]

    @classmethod
    def of(cls, study: Path) -> Self:
        with reader_of(study) as reader:
            return cls(take_status(study, reader), reader.points(), reader.history())

    @property
    def problem(self) -> dict[str, Any]:
        return self.status.header.problem

    @property
    def names(self) -> list[str]:
        return argument_names(self.problem)

    @property
    def labels(self) -> dict[str, Any]:
        """The tables of the inputs and of the parameters."""
        return {**self.problem["inputs"], **self.problem.get("parameters", {})}

    @cached_property
    def simulated(self) -> list[Record]:
        return [r for r in self.records if r.call is not None or r.values]

    @cached_property
    def cube(self) -> Cube | None:
        """None if a distribution was defined in Python, and so is not stored."""
        try:
            return question_of(build_problem(self.problem), self.status.summary).cube
        except InputError:
            return None

    @cached_property
    def outline(self) -> Cube:
        """One that has the study's effects, limits and axes, if not its distributions."""
        if self.cube is not None:
            return self.cube
        normal, inputs = {"distribution": "normal", "mean": 0, "std": 1}, {}
        for name in self.names:
            table = self.labels[name]
            is_seed = table.get("distribution") == SEED
            inputs[name] = table if is_seed else normal | {"effect": table.get("effect")}
        plain = {"inputs": inputs, "correlation": (), "parameters": {}, "design": None}
        return question_of(build_problem(self.problem | plain), self.status.summary).cube

    @cached_property
    def decisive(self) -> dict[bool, list[list[float]]]:
        """For two monotone inputs and one limit: the points that decide a corner, by failure."""
        problem, header = self.outline.problem, self.status.header
        limit, *others = limits_of(problem, header.settings.tolerance)
        effects = [problem.effect(limit.output, name) for name in self.names]
        monotone = len(effects) == 2 and set(effects) <= {"increases", "decreases"}
        if others or not monotone or header.summary.contradiction:
            return {}
        found: dict[bool, list[list[float]]] = {True: [], False: []}
        for record in self.simulated:
            if record.values and abs(limit.margin(record.values[limit.output])) >= limit.tolerance:
                found[record.outcome == "failure"].append(record.inputs)
        return found

    @cached_property
    def scenario(self) -> Scenario | None:
        """None if no surrogate can be fitted to the results."""
        header = self.status.header
        if header.summary.contradiction or self.cube is None:
            return None
        return scenario_of(StudyResults(self.cube, header.settings, header.summary, self.records))

    @cached_property
    def ranking(self) -> list[Sensitivity]:
        return self.scenario.ranking() if self.scenario else []

    @cached_property
    def design(self) -> DesignPoints:
        if self.status.summary.contradiction:
            return DesignPoints(reason="the results contradict the declared effects")
        if self.scenario is None:
            return DesignPoints(
                reason="a distribution was defined in Python; use study.design_points()"
            )
        return self.scenario.design_points()

    @cached_property
    def likeliest_failure(self) -> tuple[Record, Floats] | None:
        """The failure nearest the origin of standard normal space, and its scores."""
        failures = [r for r in self.simulated if r.outcome == "failure" and r.values]
        if not failures:
            return None
        low, high = np.array([(r.low, r.high or r.low) for r in failures]).transpose(1, 0, 2)
        if self.cube is not None:
            cell = self.cube.locate([record.inputs for record in failures])
            low, high = cell.low, cell.high
        # A discrete value is a range of scores: take the one nearest zero.
        scores = np.clip(0.0, ndtri(low), ndtri(high)).clip(-37.0, 8.0) * self.outline.signs
        matrix = correlation_matrix(self.names, self.outline.problem.correlation)
        distances = np.sqrt((scores * np.linalg.solve(matrix, scores.T).T).sum(axis=1))
        row = int(np.argmin(distances))
        return failures[row], scores[row]
