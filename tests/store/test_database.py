"""The file itself: its format, its lease, and what others do to it."""

import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import fields

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from benchmarks.problems import PROBLEMS
from mrm_dist import InputError, MrmError, Study
from mrm_dist.store import schema
from mrm_dist.store.database import reading
from mrm_dist.store.records import Record, Run, Step, Summary
from mrm_dist.store.writer import Writer
from tests.support import mrm, status, wait_for

FLOOD = PROBLEMS["flood2"]


@pytest.fixture
def store(tmp_path):
    path = tmp_path / "it's 100% a?study#.db"
    Study(FLOOD.problem, path, 1, "uniform").run(FLOOD.simulator, calls=20)
    return path


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def test_the_migrations_build_the_current_tables(store):
    with reading(store) as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == schema.FORMAT
        assert compare_metadata(context, schema.metadata) == []
    assert sql(store, "PRAGMA journal_mode") == [("delete",)]


@pytest.mark.parametrize(
    ("row", "table"), [(Record, schema.points), (Step, schema.history), (Run, schema.runs)]
)
def test_records_have_their_tables_columns_in_order(row, table):
    assert [field.name for field in fields(row)] == table.columns.keys()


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


def test_a_reader_works_straight_after_a_writer_is_killed(store):
    killed_in_mid_write = (
        "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1])\n"
        "c.execute('PRAGMA cache_size=1')\n"
        "c.execute('UPDATE points SET output = zeroblob(100000)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", killed_in_mid_write, store], check=True)
    assert store.with_name(f"{store.name}-journal").exists()
    assert status(store)["calls"] == 20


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


@pytest.fixture
def remote_coordinator(store):
    writer = Writer(store)
    writer.begin_run("g", "", {})
    sql(store, "UPDATE runs SET host = 'node17', pid = 4242 WHERE ended IS NULL")
    return writer


def test_a_second_coordinator_is_refused_by_name(store, remote_coordinator):
    assert status(store)["state"] == "running"
    with pytest.raises(MrmError, match="process 4242 on node17"):
        Study.load(store).run(FLOOD.simulator, calls=30)
    with pytest.raises(MrmError, match="process 4242 on node17"):
        Study.load(store).ask()


def test_a_silent_coordinator_is_replaced_and_cannot_write_again(store, remote_coordinator):
    sql(store, "UPDATE runs SET heartbeat = ?", time.time() - 61)
    assert status(store)["state"] == "interrupted"
    Study.load(store).run(FLOOD.simulator, calls=30)
    with pytest.raises(MrmError, match="another process"):
        remote_coordinator.save(Summary(), [], [])
    assert status(store)["calls"] == 30
