"""A study in memory, kept in step with its ledger."""

import csv
import io
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.description import changes, describe
from mrm_dist.problem.model import Problem
from mrm_dist.store.ledger import Ledger
from mrm_dist.store.reader import NotBegunError, read
from mrm_dist.store.records import Header, Record, Run, Settings, Step, Summary
from mrm_dist.study.book import Book
from mrm_dist.study.carry import carry_over
from mrm_dist.study.state import StudyState


class Session:
    """`given` holds the settings that the user chose; the rest are the stored ones or defaults.

    Opening only reads. The file is created by the first change, and the region is rebuilt only
    when something needs it.
    """

    def __init__(self, problem: Problem, path: Path | None, given: Mapping[str, Any]) -> None:
        self.problem = problem
        self.path = path
        self.ledger = None if path is None else Ledger(path)
        self.handed_out: set[int] = set()  # Any other running point has lost its owner.
        self._given = dict(given)
        self._state: StudyState | None = None
        self._new_header: Header | None = None
        self._created = False
        self.settings = Settings(**{"seed": secrets.randbits(31), **given})
        if header := self._stored_header():
            self._reconcile(header)

    @property
    def state(self) -> StudyState:
        if self._state is None:
            self._state = self._load()
        return self._state

    @property
    def loaded(self) -> bool:
        return self._state is not None

    def latest(self) -> StudyState:
        """The state, read again if another process has changed the study."""
        self._forget_if_stale()
        return self.state

    def arguments(self, record: Record) -> dict[str, Any]:
        """What the simulator receives for this point."""
        return dict(zip(self.problem.names, record.inputs, strict=True), **self.problem.constants)

    def figures(self) -> tuple[Summary, list[Step]]:
        """The summary and the history, straight from the ledger unless they are in memory."""
        self._forget_if_stale()
        if self._state is None and self.path and (header := self._stored_header()):
            self._reconcile(header)
            if self._new_header is None:
                with read(self.path) as reader:
                    return reader.header().summary, reader.history()
        summary = self.state.summary()
        return summary, [step for _, step in sorted(self.state.book.history.items())]

    def create(self) -> None:
        if self.ledger and not self._created:
            self.ledger.create(Header(describe(self.problem), self.settings, Summary()))
            self._created = True

    @contextmanager
    def changing(self) -> Iterator[StudyState]:
        """The latest state, for one change outside a run; it is stored at the end."""
        if self.ledger:
            self.create()
            self.ledger.refuse_if_running()
        yield self.latest()
        self.commit()

    def begin_run(self, simulator: str, fingerprint: str, rules: Mapping[str, float]) -> list[Run]:
        """Take the lease, and return the earlier runs."""
        self.handed_out.clear()
        if self.ledger is None:
            return []
        self.create()
        seen = self.ledger.revision
        if self.ledger.begin_run(simulator, fingerprint, rules).revision != seen:
            self._state = None
        with read(self.ledger.path) as reader:
            return reader.runs()[:-1]

    def commit(self) -> None:
        """Store what has changed. If that fails it stays in memory, for the next commit."""
        if self._state is None:
            return
        book = self._state.book
        if self.ledger:
            summary = self._state.summary()
            if book.unsaved or book.unsaved_steps or self._new_header:
                header = self._new_header and replace(self._new_header, summary=summary)
                points, steps = list(book.unsaved.values()), list(book.unsaved_steps.values())
                self.ledger.save(summary, points, steps, header)
                self._new_header = None
        book.mark_saved()

    def unsaved_results(self) -> str:
        """The results that no commit has stored, as CSV that `mrm import` reads."""
        records = self._state.book.unsaved.values() if self._state else ()
        rows = [[*record.inputs, record.value] for record in records if record.value is not None]
        text = io.StringIO()
        if rows:
            csv.writer(text, lineterminator="\n").writerows([[*self.problem.names, "value"], *rows])
        return text.getvalue()

    def _stored_header(self) -> Header | None:
        if self.path is None:
            return None
        try:
            with read(self.path) as reader:
                return reader.header()
        except NotBegunError:
            return None

    def _forget_if_stale(self) -> None:
        if self.ledger and self._state and self.ledger.run is None:
            header = self._stored_header()
            if header and header.revision != self.ledger.revision:
                self._state = None

    def _load(self) -> StudyState:
        if self.ledger is None or self._stored_header() is None:
            return StudyState(Cube(self.problem), self.settings)
        with read(self.ledger.path) as reader:
            header, records, history = reader.header(), reader.points(), reader.history()
        book = Book(records, history)
        effects_changed = self._reconcile(header)
        cube = Cube(self.problem)
        if effects_changed:
            carry_over(cube, self.settings, book)
        same_guard = not effects_changed and header.settings.tolerance == self.settings.tolerance
        state = StudyState(cube, self.settings, book, header.summary if same_guard else None)
        state.take_back_all(but=self.handed_out)
        if self.ledger.run is None:
            self.ledger.revision = header.revision
        return state

    def _reconcile(self, header: Header) -> bool:
        """Refuse what a stored study cannot change; return whether an effect was corrected."""
        changed = changes(header.problem, self.problem)
        correcting = header.summary.contradiction is not None
        refused = {k: v for k, v in changed.items() if not (correcting and _is_effect(k))}
        for key in ("seed", "strategy"):
            old = getattr(header.settings, key)
            if (new := self._given.get(key, old)) != old:
                refused[f"study.{key}"] = old, new
        if refused:
            raise InputError(_refusal(self.path, refused))
        order = list(header.problem["inputs"])
        inputs = sorted(self.problem.inputs, key=lambda item: order.index(item.name))
        self.problem = replace(self.problem, inputs=inputs)
        self.settings = replace(header.settings, **self._given)
        self._new_header = None
        if changed or self.settings != header.settings:
            self._new_header = Header(describe(self.problem), self.settings, header.summary)
        return bool(changed)


def _is_effect(key: str) -> bool:
    return key.startswith("inputs.") and key.endswith(".effect")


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
