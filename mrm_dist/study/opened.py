"""A study in memory, kept in step with its database."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from mrm_dist.problem.description import describe, relabelled
from mrm_dist.problem.model import Problem
from mrm_dist.store.reader import NotBegunError
from mrm_dist.store.records import REORDERED, Header, Record, Run, Settings, Step, Summary
from mrm_dist.store.writer import Writer
from mrm_dist.study.corrections import bring_up_to_date, has_changed, is_misordered
from mrm_dist.study.questions import question_of
from mrm_dist.study.rules import StopRules
from mrm_dist.study.state import StudyState
from mrm_dist.study.table import PointTable


class OpenStudy:
    """`given` holds the settings that the user chose; the rest are the stored ones or defaults.

    Opening only reads. The file is created by the first change, and the region is rebuilt only
    when something needs it.
    """

    def __init__(self, problem: Problem, path: Path | None, given: Mapping[str, Any]) -> None:
        self.problem = problem
        self.path = path
        self.writer = None if path is None else Writer(path)
        self.handed_out: set[int] = set()  # Any other running point has lost its owner.
        self._given = dict(given)
        self._state: StudyState | None = None
        self._new_header: Header | None = None
        self._created = False
        self._aimed = False  # at rules that the stored summary does not answer
        self.settings = Settings(**{"seed": secrets.randbits(31), **given})
        if header := self._stored_header():
            self._reconcile(header)
        if not (header and header.summary.unchecked):  # That one must open, to be corrected.
            question_of(self.problem).check_strategy(self.settings.strategy)

    @property
    def state(self) -> StudyState:
        if self._state is None:
            self._state = self._load()
        return self._state

    @property
    def amended(self) -> bool:
        """Whether the problem or the settings differ from those that are stored."""
        return self._new_header is not None

    def latest(self) -> StudyState:
        """The state, read again if another process has changed the study."""
        self._forget_if_stale()
        return self.state

    def arguments(self, record: Record) -> dict[str, Any]:
        """What the simulator receives for this point."""
        return dict(zip(self.problem.names, record.inputs, strict=True), **self.problem.constants)

    def figures(self) -> tuple[Summary, list[Step]]:
        """The summary and the history, straight from the database unless they are in memory."""
        self._forget_if_stale()
        if self._state is None and self.writer and (header := self._stored_header()):
            self._reconcile(header)
            if self._new_header is None:
                with self.writer.reading() as reader:
                    return reader.header().summary, reader.history()
        summary = self.state.summary()
        return summary, [step for _, step in sorted(self.state.table.history.items())]

    def create(self) -> None:
        if self.writer and not self._created:
            # Even with no call, a summary names the outputs and says if there can be bounds.
            summary = Summary()
            if self._stored_header() is None:
                summary = (self._state or self._new_state()).summary()
            self.writer.create(Header(describe(self.problem), self.settings, summary))
            self._created = True

    @contextmanager
    def changing(self) -> Iterator[StudyState]:
        """The latest state, for one change outside a run; it is stored at the end."""
        self.create()
        with self.writer.holding() if self.writer else nullcontext():
            yield self.latest()
            self.commit()

    def begin_run(self, simulator: str, fingerprint: str, rules: Mapping[str, float]) -> list[Run]:
        """Take the lease, and return the runs, with this one last."""
        self.handed_out.clear()
        if self.writer is None:
            return []
        self.create()
        seen = self.writer.revision
        if self.writer.begin_run(simulator, fingerprint, rules).revision != seen:
            self._state = None
        with self.writer.reading() as reader:
            return reader.runs()

    def aim(self, rules: StopRules) -> None:
        """From here on the summary answers these rules, even if they need no further call."""
        state = self.state
        self._aimed |= rules != state.rules
        if state.rules.confidence and len(state.inference.evidence):
            state.confidence_shown = max(state.confidence_shown, state.rules.confidence)
        state.rules = rules

    def commit(self) -> None:
        """Store what has changed. If that fails it stays in memory, for the next commit."""
        if self._state is None:
            return
        table = self._state.table
        if self.writer:
            summary = self._state.summary()
            if table.unsaved or table.unsaved_steps or self._new_header or self._aimed:
                header = self._new_header and replace(self._new_header, summary=summary)
                points, steps = list(table.unsaved.values()), list(table.unsaved_steps.values())
                self.writer.save(summary, points, steps, header)
                self._new_header, self._aimed = None, False
        table.mark_saved()

    def _stored_header(self) -> Header | None:
        if self.writer is None:
            return None
        try:
            with self.writer.reading() as reader:
                return reader.header()
        except NotBegunError:
            return None

    def _forget_if_stale(self) -> None:
        if self.writer and self._state and self.writer.run is None:
            header = self._stored_header()
            if header and header.revision != self.writer.revision:
                self._state = None

    def _load(self) -> StudyState:
        if self.writer is None or self._stored_header() is None:
            return self._new_state()
        with self.writer.reading() as reader:
            header, records, history = reader.header(), reader.points(), reader.history()
        table = PointTable(records, history)
        changed = self._reconcile(header)
        question = question_of(self.problem, header.summary)
        misordered = not changed and is_misordered(question, self.settings, table, header.summary)
        checked = bring_up_to_date(question, self.settings, table, header, changed or misordered)
        state = StudyState(question, self.settings, table, checked)
        state.rules = StopRules(**cast(dict[str, Any], header.summary.rules))
        state.confidence_shown = header.summary.confidence_shown
        if misordered:
            state.corrections.append(REORDERED)
        state.take_back_all(but=self.handed_out)
        if self.writer.run is None:
            self.writer.revision = header.revision
        return state

    def _new_state(self) -> StudyState:
        return StudyState(question_of(self.problem), self.settings)

    def _reconcile(self, header: Header) -> bool:
        """Take the stored settings and order of the inputs, and say if the problem has changed."""
        changed = has_changed(self.path, header, self.problem, self._given)
        order = list(header.problem["inputs"])
        inputs = sorted(self.problem.inputs, key=lambda item: order.index(item.name))
        order = list(header.problem.get("parameters", ()))
        parameters = sorted(self.problem.parameters, key=lambda item: order.index(item.name))
        self.problem = replace(self.problem, inputs=inputs, parameters=parameters)
        self.settings = replace(header.settings, **self._given)
        self._new_header = None
        stale = header.summary.unchecked or relabelled(header.problem, self.problem)
        if changed or stale or self.settings != header.settings:
            self._new_header = Header(describe(self.problem), self.settings, header.summary)
        return changed
