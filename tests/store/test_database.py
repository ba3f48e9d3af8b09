"""The file itself: its format, and what others do to it."""

import sqlite3
import threading
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from mrm_dist import InputError, MrmError, Study
from mrm_dist.store import schema
from mrm_dist.store.database import reading
from tests.store.conftest import FLOOD, sql
from tests.support import mrm, status, wait_for


def test_the_migrations_build_the_current_tables(store):
    with reading(store) as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == schema.FORMAT
        assert compare_metadata(context, schema.metadata) == []
    assert sql(store, "PRAGMA journal_mode") == [("delete",)]


def newer(path):
    sql(path, "UPDATE alembic_version SET version_num = '9999'")


def foreign(path):
    path.unlink()
    sql(path, "CREATE TABLE recipes (name)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "newer mrm-dist"),
        (foreign, "not an mrm-dist study"),
        (lambda path: path.write_text("some notes\n" * 50), "not an mrm-dist study"),
        (lambda path: path.write_text("\n"), "not an mrm-dist study"),
    ],
)
def test_a_file_that_is_not_ours_to_open_is_left_untouched(store, spoil, message):
    spoil(store)
    before = store.read_bytes()
    with pytest.raises(InputError, match=message):
        Study(FLOOD.problem, store)
    done = mrm("status", store)
    assert done.exit_code == 2
    assert message in done.stderr
    assert store.read_bytes() == before


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(MrmError, match="folder exists"):
        Study(FLOOD.problem, tmp_path / "nowhere" / "a.db")


def test_the_writer_keeps_its_result_while_a_reader_holds_the_lock(store, caplog):
    study = Study.load(store)
    point = study.ask()
    with closing(sqlite3.connect(store)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM points").fetchall()
        teller = threading.Thread(target=study.tell, args=(point, FLOOD.simulator(**point.values)))
        teller.start()
        wait_for(lambda: "locked" in caplog.text)
    teller.join()
    assert status(store)["calls"] == 21


def test_a_study_that_another_program_has_switched_to_wal_goes_on(store):
    sql(store, "PRAGMA journal_mode=WAL")
    assert status(store)["calls"] == 20
    Study.load(store).run(FLOOD.simulator, calls=25)
    assert sql(store, "PRAGMA journal_mode") == [("delete",)]
