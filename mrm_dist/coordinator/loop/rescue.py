"""What a coordinator does with results that its database will not take."""

import contextlib
import csv
import io
import logging
import secrets
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mrm_dist.errors import MrmError, StoreError
from mrm_dist.problem.description import describe
from mrm_dist.rounding import counted
from mrm_dist.store.database import VanishedError
from mrm_dist.store.lease import SupersededError
from mrm_dist.store.records import Header, Record, Run
from mrm_dist.store.writer import Writer
from mrm_dist.study.opened import OpenStudy

log = logging.getLogger("mrm_dist")


class Rescue:
    def __init__(self, opened: OpenStudy, runs: Sequence[Run]) -> None:
        self._opened = opened
        self._runs = runs
        self._copy: Path | None = None

    def bear_with(self, error: StoreError) -> None:
        """The running calls may take hours, so a study with no database is saved at once."""
        copy = self._save_copy(error) if isinstance(error, VanishedError) else None
        saved = f" The study so far is saved in {copy}." if copy else ""
        log.warning("%s%s Waiting for the running calls, and trying again.", error, saved)

    def account_for(self, error: StoreError, spooled: Collection[int]) -> StoreError:
        """The error, with what was kept and where. `spooled` are the points that a spool has."""
        table, gone = self._opened.state.table, isinstance(error, VanishedError)
        results = _results((table.records if gone else table.unsaved).values())
        if gone and (copy := self._save_copy(error)):
            return VanishedError(
                f"{error} The whole study, with {counted(len(results), 'result')}, is saved in "
                f"{copy}\nTo go on, give that the database's name, beside the study file. The "
                f"results are also saved for `mrm import`, in {copy.with_suffix('.csv')}"
            )
        if not results:
            return error
        if gone or any(record.id not in spooled for record in results):
            advice = "These results are not stored. Save them as CSV, for `mrm import`:"
        elif isinstance(error, SupersededError):
            return SupersededError(f"{error}\nThe latest results are in the spool, for that one.")
        else:
            advice = (
                "These results are not in the database. The next run takes them from the spool:"
            )
        return type(error)(f"{error}\n{advice}\n{_as_csv(self._opened, results).rstrip()}")

    def _save_copy(self, error: StoreError) -> Path | None:
        """Each copy replaces the last, once it is whole."""
        assert self._opened.path is not None
        name = f"{self._opened.path.stem}-rescued-{time.strftime('%Y%m%d-%H%M%S')}"
        for folder in _havens(self._opened.path):
            path = folder / f"{name}-{secrets.token_hex(2)}.db"
            try:
                self._write(path, str(error))
            except (OSError, MrmError):
                _remove(path)
                continue
            if self._copy:
                for suffix in (".db", ".csv"):
                    with contextlib.suppress(OSError):
                        path.with_suffix(suffix).replace(self._copy.with_suffix(suffix))
            if path.exists():
                self._copy = path
            return self._copy
        return None

    def _write(self, path: Path, reason: str) -> None:
        opened, table, summary = (
            self._opened,
            self._opened.state.table,
            self._opened.state.summary(),
        )
        with path.with_suffix(".csv").open("x") as file:
            file.write(_as_csv(opened, _results(table.records.values())))
        last = replace(self._runs[-1], ended=time.time(), ending="stopped", reason=reason)
        writer = Writer(path)
        writer.create(Header(describe(opened.problem), opened.settings, summary))
        writer.save(summary, list(table.records.values()), list(table.history.values()))
        writer.add_runs([*self._runs[:-1], last])


def _remove(copy: Path) -> None:
    for suffix in (".db", ".csv"):
        with contextlib.suppress(OSError):
            copy.with_suffix(suffix).unlink()


def _results(records: Iterable[Record]) -> list[Record]:
    return [record for record in records if record.state == "done" and record.values]


def _as_csv(opened: OpenStudy, results: Iterable[Record]) -> str:
    text, outputs = io.StringIO(), opened.problem.output_names
    rows = ([*r.inputs, *((r.values or {}).get(name) for name in outputs)] for r in results)
    csv.writer(text, lineterminator="\n").writerows([[*opened.problem.names, *outputs], *rows])
    return text.getvalue()


def _havens(database: Path) -> Iterator[Path]:
    """The working folder follows a renaming."""
    for find in (database.parent.absolute, Path.cwd, Path.home):
        with contextlib.suppress(OSError, RuntimeError):
            yield find()
    yield Path(tempfile.gettempdir())
