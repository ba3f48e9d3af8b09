"""Readers and writers where file locks reach no other host, or do not exist."""

import errno
import json
import sqlite3
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from benchmarks.rigs.locks import without_locks
from mrm_dist import Study
from mrm_dist.store import image
from mrm_dist.store.database import explain
from mrm_dist.store.paths import journal_of, view_of
from mrm_dist.store.records import Summary
from mrm_dist.store.writer import Writer
from tests.store.conftest import FLOOD, sql
from tests.support import (
    assert_each_call_was_made_once,
    logged_calls,
    mrm,
    require,
    start_mrm,
    status,
    wait_for,
    write_study,
)

READER = """
import sys
from functools import partial
from pathlib import Path
from mrm_dist.store.reader import read
seen = []
while len(set(seen)) < 40:
    with read(Path(sys.argv[1])) as reader:
        summary, done, history = reader.header().summary, reader.points("done"), reader.history()
    assert summary.calls == len(done) == history[-1].calls >= max(seen, default=0)
    assert (summary.lower, summary.upper) == (history[-1].lower, history[-1].upper)
    seen.append(summary.calls)
"""
CUT_SHORT = """
import os, sqlite3, sys
connection = sqlite3.connect(sys.argv[1])
connection.execute("PRAGMA cache_size=1")
connection.execute("UPDATE points SET state = 'error', output = zeroblob(100000)")
os._exit(0)
"""


@pytest.fixture(scope="module")
def locks(tmp_path_factory):
    """The environment in which every lock gets this answer."""
    require("cc")
    return partial(without_locks, tmp_path_factory.mktemp("locks"))


def files_of(store):
    return {path: path.read_bytes() for path in store.parent.iterdir()}


def test_the_library_blinds_sqlite_to_a_lock(locks, store):
    holder = sqlite3.connect(store)
    holder.execute("BEGIN EXCLUSIVE")
    code = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN EXCLUSIVE')"
    command = [sys.executable, "-c", code, store]
    assert subprocess.run(command, capture_output=True).returncode == 1
    assert subprocess.run(command, env=locks(0)).returncode == 0
    holder.close()


def test_readers_and_a_second_run_that_see_no_locks_do_no_harm(locks, coordinator, tmp_path):
    study, database = write_study(tmp_path), tmp_path / "study.db"
    process = coordinator(study, "--calls", 10**6)
    wait_for(lambda: len(logged_calls(tmp_path)) > 5)
    second = start_mrm("run", study, "--calls", 10**6, env=locks(0))
    shown = start_mrm("status", study, "--json", env=locks(0))
    subprocess.run([sys.executable, "-c", READER, database], env=locks(0), check=True)
    assert json.loads(shown.communicate()[0])["state"] == "running"
    assert f"being run by process {process.pid}" in second.communicate()[1]
    mrm("stop", study)
    assert process.wait() == 0
    budget = status(study)["calls"] + 20
    assert coordinator(study, "--calls", budget).wait() == 0
    assert_each_call_was_made_once(study, budget)
    assert sql(database, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("answer", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_that_refuses_every_lock_will_do(answer, locks, store):
    code = (
        "import sys, pathlib; from mrm_dist.store.writer import Writer\n"
        "writer = Writer(pathlib.Path(sys.argv[1])); writer.begin_run('g', '', {})\n"
        "writer.end_run('stopped', 'with no lock', {})"
    )
    subprocess.run([sys.executable, "-c", code, store], env=locks(answer), check=True)
    assert status(store)["reason"] == "with no lock"


def test_a_lock_error_is_not_blamed_on_the_disk():
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorname = "SQLITE_IOERR_RDLOCK"
    assert str(explain(Path("a.db"), error)) == "the file system of a.db refuses to lock it"


@pytest.mark.parametrize("asset", [None, "0001-uniform.db"])
def test_only_a_writer_rolls_back_a_write_that_was_cut_short(asset, store):
    if asset:
        store.write_bytes((Path(__file__).parents[1] / "assets" / asset).read_bytes())
    before = status(store)
    subprocess.run([sys.executable, "-c", CUT_SHORT, store], check=True)
    torn = files_of(store)
    assert journal_of(store) in torn
    assert status(store) == before
    for command in "export", "stop":
        assert mrm(command, store).exit_code == 0
    assert Study(Study.load(store).problem, store).result().calls == before["calls"]
    assert files_of(store) == torn
    assert Study.load(store).run(FLOOD.simulator, calls=45).errors == before["errors"]
    assert list(files_of(store)) == [store]
    assert sql(store, "PRAGMA integrity_check") == [("ok",)]


def test_a_reader_slower_than_the_commits_gets_the_writers_copy(store, monkeypatch):
    writer, read_bytes = Writer(store), Path.read_bytes
    writer.begin_run("g", "", {})

    def overtaken(path):
        content = read_bytes(path)
        if path == store:
            writer.save(Summary(calls=writer.revision), [], [])
        return content

    monkeypatch.setattr(image, "_SLOW_READER", 1)
    monkeypatch.setattr(Path, "read_bytes", overtaken)
    first = writer.revision
    assert first <= status(store)["calls"] < writer.revision
    writer.end_run("stopped", "", {})
    assert not view_of(store).exists()


@pytest.mark.parametrize("other", ["another study", "an earlier copy"])
def test_a_journal_is_not_applied_to_a_file_that_has_taken_its_databases_place(other, store):
    content = store.read_bytes()
    Study.load(store).run(FLOOD.simulator, calls=25)
    if other == "another study":
        Study(FLOOD.problem, twin := store.with_name("twin.db"), 2, "uniform").run(
            FLOOD.simulator, 20
        )
        content = twin.read_bytes()
        content = content[:24] + store.read_bytes()[24:28] + content[28:]  # as many commits
    subprocess.run([sys.executable, "-c", CUT_SHORT, store], check=True)
    store.write_bytes(content)
    assert status(store)["calls"] == 20
    assert Study.load(store).run(FLOOD.simulator, calls=21).errors == 0
    assert (status(store)["calls"], sql(store, "PRAGMA integrity_check")) == (21, [("ok",)])


def test_a_commit_stands_if_a_former_holder_wakes_and_deletes_its_journal(store, monkeypatch):
    advance = Writer._advance

    def disturbed(*arguments):
        advance(*arguments)
        journal_of(store).unlink()

    monkeypatch.setattr(Writer, "_advance", disturbed)
    assert Study.load(store).run(FLOOD.simulator, calls=25).calls == 25
    assert (status(store)["calls"], sql(store, "PRAGMA integrity_check")) == (25, [("ok",)])
