"""Repeated readings of a study, each fetching little more than what is new."""

from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.report.study_status import Status, reader_of, take_status
from mrm_dist.store.database import LockedError
from mrm_dist.store.paths import database_of
from mrm_dist.store.reader import NotBegunError, Reader
from mrm_dist.store.records import Record, Step


class Feed:
    def __init__(self, study: Path) -> None:
        self.study = study
        self.status: Status | None = None
        self.history: list[Step] = []
        self.running: list[Record] = []
        self.notice = ""  # why the latest reading gave nothing

    @property
    def over(self) -> bool:
        status = self.status
        if status is None or status.alive or status.job:
            return False
        return bool(status.run or status.summary.contradiction or status.submission_failure)

    def refresh(self, *, details: bool = True) -> None:
        """`details` are the history and the running calls."""
        try:
            with reader_of(self.study) as reader:
                status = take_status(self.study, reader)
                if details:
                    self._fetch_details(reader, status)
        except NotBegunError:
            self._wait_for_study()
        except LockedError as error:
            self.notice = f"Waiting: {error}."
        else:
            self.status, self.notice = status, ""

    def _wait_for_study(self) -> None:
        database = database_of(self.study)
        if self.status is not None:
            raise InputError(f"{database} has been moved or deleted") from None
        if not database.parent.is_dir():
            raise InputError(f"there is no folder {database.parent}; check the path") from None
        self.notice = f"Waiting for the study to begin: there is none in {database} yet."

    def _fetch_details(self, reader: Reader, status: Status) -> None:
        before = self.status
        if before and before.header.revision == status.header.revision:
            return
        # The last step may have been revised. So may all of them, by a retry or a new run.
        intact = before and len(before.runs) == len(status.runs) and not before.summary.assumed
        kept = self.history[:-1] if intact else []
        self.history = kept + reader.history(after=kept[-1].calls if kept else 0)
        self.running = reader.points("running") if status.summary.running else []
