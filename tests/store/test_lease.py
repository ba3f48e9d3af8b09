"""Who may write, judged with no lock and no comparison of clocks."""

import shutil
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from mrm_dist import MrmError, Study
from mrm_dist.store import lease
from mrm_dist.store.lease import Lease
from mrm_dist.store.paths import lease_file_of
from mrm_dist.store.records import Summary
from mrm_dist.store.writer import Writer
from tests.store.conftest import FLOOD, sql
from tests.support import status


@contextmanager
def on_another_host(monkeypatch, seconds, ahead=0):
    now = time.time
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "node17")
        patch.setattr("time.time", lambda: now() + ahead)
        patch.setenv("MRM_LEASE_SECONDS", str(seconds))
        yield


def frozen_coordinator(store, monkeypatch):
    writer = Writer(store)
    with on_another_host(monkeypatch, 0.2), monkeypatch.context() as patch:
        patch.setattr("mrm_dist.store.beacon.Beacon._beat", lambda *_: None)
        writer.begin_run("g", "", {})
    return writer


@pytest.mark.parametrize("ahead", [0, 3600, -3600])
def test_a_live_coordinator_keeps_the_study_whatever_its_clock_says(ahead, store, monkeypatch):
    writer = Writer(store)
    with on_another_host(monkeypatch, 60, ahead):
        writer.begin_run("g", "", {})
    before = store.read_bytes()
    assert status(store)["state"] == "running"
    with pytest.raises(MrmError, match=r"being run by process \d+ on node17"):
        Study.load(store).run(FLOOD.simulator, calls=30)
    with pytest.raises(MrmError, match="on node17"):
        Study.load(store).ask()
    assert store.read_bytes() == before
    writer.end_run("stopped", "", {})
    assert not lease_file_of(store).exists()


def test_a_copy_of_a_running_study_is_not_running(store, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(lease, "_NAMELESS", 0.1)
    (writer := Writer(store)).begin_run("g", "", {})
    copy = shutil.copytree(store.parent, tmp_path_factory.mktemp("copy") / "it") / store.name
    assert (status(store)["state"], status(copy)["state"]) == ("running", "interrupted")
    assert Study.load(copy).run(FLOOD.simulator, calls=21).calls == 21
    writer.end_run("stopped", "", {})


def test_a_silent_coordinator_is_replaced_and_cannot_write_again(store, monkeypatch):
    frozen = frozen_coordinator(store, monkeypatch)
    time.sleep(0.3)
    assert status(store)["state"] == "interrupted"
    Study.load(store).run(FLOOD.simulator, calls=30)
    before = store.read_bytes()
    for write in lambda: frozen.save(Summary(), [], []), lambda: frozen.end_run("stopped", "", {}):
        with pytest.raises(MrmError, match="another process"):
            write()
    assert store.read_bytes() == before
    assert status(store)["calls"] == 30


def test_a_coordinator_that_wakes_inside_a_write_damages_nothing(store, monkeypatch):
    frozen_coordinator(store, monkeypatch)
    with closing(sqlite3.connect(store)) as stale:
        stale.execute("PRAGMA cache_size=1")
        stale.execute("UPDATE points SET state = 'error', output = zeroblob(100000)")
        Study.load(store).run(FLOOD.simulator, calls=30)
        with pytest.raises(sqlite3.Error):
            stale.commit()
    assert (status(store)["calls"], sql(store, "PRAGMA integrity_check")) == (30, [("ok",)])
    assert sql(store, "SELECT count(*) FROM points WHERE state = 'error'") == [(0,)]


def test_of_many_that_find_a_lease_abandoned_one_gets_it(store, monkeypatch):
    frozen_coordinator(store, monkeypatch)

    def contend(_):
        try:
            return Lease(store, to_run=True)
        except MrmError:
            return None

    with ThreadPoolExecutor(8) as pool:
        (winner,) = filter(None, pool.map(contend, range(8)))
    winner.close()
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("content", [b"", b"\xff{", b'{"pid": "x"}\n', b"[]"])
def test_a_lease_that_is_half_written_is_taken(content, store, monkeypatch):
    monkeypatch.setattr(lease, "_NAMELESS", 0.05)
    lease_file_of(store).write_bytes(content)
    assert Study.load(store).run(FLOOD.simulator, calls=21).calls == 21


def test_processes_that_ask_and_tell_at_once_take_turns(store):
    def work(_):
        study = Study.load(store)
        for _ in range(5):
            point = study.ask()
            study.tell(point, FLOOD.simulator(**point.values))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert 25 <= status(store)["calls"] == len(sql(store, "SELECT 1 FROM points WHERE call"))


@pytest.fixture
def first_format(tmp_path):
    """A study in whose database a coordinator of the first format holds the lease."""
    path = shutil.copy(Path(__file__).parents[1] / "assets" / "0001-uniform.db", tmp_path / "a.db")
    sql(path, "UPDATE runs SET ended = NULL, ending = NULL, host = 'node17', lease_seconds = 1")
    return path


def test_a_study_that_the_first_release_is_running_is_not_migrated(first_format):
    over = threading.Event()

    def beat():
        while not over.wait(0.05):
            sql(first_format, "UPDATE runs SET heartbeat = heartbeat + 1")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(beat)
        try:
            with pytest.raises(MrmError, match="on node17"):
                Study(Study.load(first_format).problem, first_format).run(FLOOD.simulator, 50)
        finally:
            over.set()
    assert sql(first_format, "SELECT * FROM alembic_version") == [("0001",)]


def test_once_that_release_is_silent_its_file_is_taken_from_it(first_format):
    with closing(sqlite3.connect(first_format)) as stale:
        stale.execute("SELECT * FROM runs").fetchall()
        assert Study.load(first_format).run(FLOOD.simulator, 50).calls == 50
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            stale.execute("UPDATE runs SET heartbeat = 0")
