"""The Python interface to a study."""

from __future__ import annotations

import logging
import operator
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from mrm_dist.analysis.bootstrap.correction import Bootstrap, bootstrap
from mrm_dist.analysis.design import DesignPoint
from mrm_dist.analysis.ranking import Sensitivity
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.scenario import scenario_of
from mrm_dist.analysis.whatif import WhatIf
from mrm_dist.coordinator.loop.launch import coordinate
from mrm_dist.coordinator.plan import Remote
from mrm_dist.coordinator.planning import make_plan
from mrm_dist.errors import ContradictionError, InputError, StoreError, listed, nearest
from mrm_dist.importing.runs import import_csv
from mrm_dist.problem.description import describe
from mrm_dist.problem.model import Problem
from mrm_dist.result import Result
from mrm_dist.simulator import read_values
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import OnError, StopRules
from mrm_dist.studyfile.file import StudyFile, open_study
from mrm_dist.studyfile.tables import StopTable, StudyTable
from mrm_dist.studyfile.validation import validate

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Point:
    """A point to simulate. `values` holds the inputs and the constants, by name."""

    id: int
    values: Mapping[str, Any]


class Study:
    """A study of one problem, in memory or in the SQLite file `store`.

    A store that exists is resumed. The other arguments are the keys of a study file's `[study]`
    table; one that is left out keeps its stored value, or else takes its default.
    """

    _told = False  # of results that the estimate may not have caught up with

    def __init__(
        self,
        problem: Problem,
        store: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        strategy: Literal["guided", "uniform"] | None = None,
        dispatch: Literal["frugal", "eager"] | None = None,
        *,
        tolerance: float | None = None,
        audit: float | None = None,
        scouts: bool | None = None,
        title: str | None = None,
        author: str | None = None,
        description: str | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Study needs a Problem, got {problem!r}; Study.load opens a file")
        given = {"seed": seed, "strategy": strategy, "dispatch": dispatch}
        guard = {"tolerance": tolerance, "audit": audit, "scouts": scouts}
        heading = {"title": title, "author": author, "description": description}
        settings = validate(StudyTable, given | guard | heading)
        path = None if store is None else Path(store).absolute()
        self._opened = OpenStudy(problem, path, settings.given())
        self._opened.create()
        self._file: StudyFile | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a study file or a study's database. This alone changes nothing on disk."""
        study = cls.__new__(cls)
        study._opened, study._file = open_study(Path(path).absolute())
        return study

    @property
    def problem(self) -> Problem:
        return self._opened.problem

    def run(
        self,
        simulator: Callable[..., Any] | None = None,
        calls: int | None = None,
        *,
        relative_error: float | None = None,
        relative_width: float | None = None,
        decide: float | None = None,
        confidence: float | None = None,
        time: float | str | None = None,
        workers: int | None = None,
        client: Client | str | None = None,
        timeout: float | str | None = None,
        retries: int | None = None,
        retry_delay: float | str | None = None,
        on_error: OnError | None = None,
        cores: int | None = None,
    ) -> Result:
        """Call the simulator until a stop rule is met.

        It runs in this process, unless `workers` or `timeout` asks for a local Dask cluster or
        `client` gives yours. Arguments override the study file's keys of the same names.
        `calls` counts over the study's whole life.
        """
        stop = {"calls": calls, "time": time, "decide": decide, "confidence": confidence}
        precision = {"relative_error": relative_error, "relative_width": relative_width}
        errors = {"retries": retries, "retry_delay": retry_delay, "on_error": on_error}
        each = {"workers": workers, "cores": cores, "timeout": timeout}
        options: dict[str, Any] = {**stop, **precision, **errors, **each}
        plan = make_plan(self._opened, self._file, options, simulator, client)
        end = coordinate(self._opened, plan)
        if end.signal is not None:  # It was put off while the running calls finished.
            signal.raise_signal(end.signal)
        return self.result()

    def ask(self, calls: int | None = None) -> Point | None:
        """The next point to simulate, or None if nothing may start until a `tell`.

        With no point outstanding, None means that the study is over: `calls` points have been
        asked for in all, or the region is used up.
        """
        rules = StopRules(None if calls is None else validate(StopTable, {"calls": calls}).calls)
        with self._opened.changing() as state:
            record = None if state.contradiction else state.ask(rules)
        if state.contradiction:
            raise ContradictionError(state.contradiction)
        if record is None and state.question.refusal:
            raise InputError(state.question.refusal)
        if record is None:
            return None
        self._opened.handed_out.add(record.id)
        return Point(record.id, self._opened.arguments(record))

    def tell(self, point: Point | int, value: float | Mapping[str, float | None] | None) -> None:
        """Give the simulator's output at a point, in any order; for several outputs, a mapping.

        NaN or None records an error. So does a mapping that lacks an output; the rest are kept.
        """
        point_id = point.id if isinstance(point, Point) else operator.index(point)
        values, error = _told(point_id, value, self.problem.output_names)
        with self._opened.changing() as state:
            consistent = state.contradiction is None
            if error is None:
                state.tell(point_id, values)
            else:
                state.fail(point_id, values=values or None, error=error)
        self._opened.handed_out.discard(point_id)
        self._told = True
        if consistent and state.contradiction:
            raise ContradictionError(state.contradiction)

    def retry(self) -> int:
        """Queue the points whose calls ended in an error, and return how many."""
        with self._opened.changing() as state:
            return state.retry()[0]

    def result(self) -> Result:
        """The bounds and the estimate from the results so far."""
        if self._told:
            with suppress(StoreError), self._opened.changing() as state:  # A run may have begun.
                state.conclude()
            self._told = False
        return Result._of(*self._opened.figures(), describe(self.problem))

    def import_csv(
        self,
        path: str | os.PathLike[str],
        *,
        skip_outside: bool = False,
        columns: Mapping[str, str] | None = None,
        sheet: str | None = None,
    ) -> int:
        """Add earlier runs, and return how many were new.

        The file has a column per input, and `value` or a column per output. `columns` gives the
        headings that differ from those names, as in `{"R": "Resistance (MPa)"}`. The file may be
        a workbook, and `sheet` then chooses among the sheets that have the columns.
        """
        return import_csv(self._opened, Path(path), skip_outside, columns or {}, sheet).added

    def whatif(
        self,
        changes: Mapping[str, Any] | None = None,
        *,
        threshold: float | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> WhatIf:
        """The result under other assumptions, with no new call.

        `changes` is like `{"Q.scale": 600}`, or `{"Q": stats.gumbel_r(1013, 600)}`. With `ranges`,
        such as `{"Q.scale": (500, 600)}`, the bounds hold for every value in each range. A
        parameter takes a value, as in `{"level": 3.2}`, or a distribution to total the curve over.
        """
        return scenario_of(StudyResults.of(self._opened), changes, threshold, ranges).what_if()

    def quantile(
        self, level: float, changes: Mapping[str, Any] | None = None
    ) -> tuple[float, float]:
        """Guaranteed bounds on a quantile of the output. An end that no result sets is infinite."""
        return scenario_of(StudyResults.of(self._opened), changes).quantile(level)

    def ranking(self) -> list[Sensitivity]:
        """How much a shift in each input moves p, the most influential first."""
        return scenario_of(StudyResults.of(self._opened)).ranking()

    def design_points(self) -> list[DesignPoint]:
        """One for each mode that matters, the likeliest first, with no new call.

        The list is empty if the calls are too few, and the log then says what is lacking.
        """
        found = scenario_of(StudyResults.of(self._opened)).design_points()
        if found.reason:
            logging.getLogger("mrm_dist").warning("No design point: %s.", found.reason)
        return list(found.points)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        window: bool = False,
        workers: int | None = None,
        client: Client | str | None = None,
    ) -> Bootstrap:
        """The paper's bias correction. It runs here, unless `workers` or `client` is given."""
        if workers is None and client is None:
            return bootstrap(self._opened, replicates, window)
        from mrm_dist.coordinator.pool.connect import dask_client  # Dask is slow to import.

        connect = partial(
            dask_client, Remote(client) if isinstance(client, str) else client, workers
        )
        return bootstrap(self._opened, replicates, window, connect)


def _told(point_id: int, told: Any, names: list[str]) -> tuple[dict[str, float], str | None]:
    """The values, and the error if some are lacking. What is no number is the caller's slip."""
    values, error = read_values(told, names)
    if error is None:
        return values, None
    if not isinstance(told, Mapping):
        if _is_blank(told):
            return {}, f"the value told was {told}"
        wanted = f"a mapping with {listed(names)}" if len(names) > 1 else "a number"
        raise InputError(f"the value of point {point_id} must be {wanted}, got {told!r}")
    strangers = [str(key) for key in told if key not in names]
    for name in (name for name in names if name not in values):
        if name not in told and strangers and (not values or nearest(name, strangers)):
            raise InputError(f"point {point_id} needs {name!r}, and was told {listed(strangers)}")
        if not _is_blank(given := told.get(name)):
            raise InputError(f"{name} of point {point_id} must be a number, got {given!r}")
    return values, error


def _is_blank(told: Any) -> bool:
    return told is None or bool(np.all(told != told))
