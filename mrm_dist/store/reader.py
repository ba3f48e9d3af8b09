"""Reading a study. A reader takes no lock, and changes no file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, select

from mrm_dist.errors import InputError, StoreError
from mrm_dist.store import schema
from mrm_dist.store.database import reading
from mrm_dist.store.records import Header, Record, Run, Settings, State, Step, Summary


class NotBegunError(InputError):
    """There is no stored study yet."""


class Reader:
    """Queries on the study as it was at one moment."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @property
    def stored_format(self) -> str:
        """That of the file, whose copy may have been migrated."""
        return str(self._connection.info.get("stored format", schema.FORMAT))

    def header(self) -> Header:
        row = self._connection.execute(select(schema.study)).first()
        if row is None:
            raise StoreError("the study's database is damaged: its header is missing")
        return Header(row.problem, Settings(**row.settings), Summary(**row.summary), row.revision)

    def points(self, *states: State, last: int | None = None) -> list[Record]:
        """The points in these states (by default, all), or just the last so many, by id."""
        query = select(schema.points).order_by(schema.points.c.id.desc()).limit(last)
        if states:
            query = query.where(schema.points.c.state.in_(states))
        return [Record(*row) for row in self._connection.execute(query)][::-1]

    def history(self, after: int = -1) -> list[Step]:
        table = schema.history
        query = select(table).where(table.c.calls > after).order_by(table.c.calls)
        return [Step(*row) for row in self._connection.execute(query)]

    def runs(self) -> list[Run]:
        query = select(schema.runs).order_by(schema.runs.c.id)
        return [Run(*row) for row in self._connection.execute(query)]

    def last_run(self) -> Run | None:
        return next(reversed(self.runs()), None)


@contextmanager
def read(path: Path) -> Iterator[Reader]:
    with reading(path) as connection:
        if connection is None:
            raise NotBegunError(f"there is no study in {path} yet; `mrm run` starts one")
        yield Reader(connection)
