"""However a coordinator ends, no result is lost, and no call is destroyed unless that is asked."""

import contextlib
import ipaddress
import os
import resource
import signal
from pathlib import Path

import psutil
import pytest

from mrm_dist import MrmError, Output, Problem, Study
from tests.support import (
    GATED,
    assert_each_call_was_made_once,
    exported,
    is_gone,
    logged_calls,
    mrm,
    status,
    wait_for,
    wait_for_line,
    waiting_simulators,
    write_study,
)


def as_logged(rows):
    return [f"{row['R']} {row['S']}" for row in rows]


def test_calls_outlive_a_killed_coordinator_and_then_their_workers_exit(coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    waiting_simulators(tmp_path)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert status(study)["state"] == "interrupted"
    assert status(study)["running"] > 0
    (tmp_path / "go").touch()
    wait_for(lambda: all(map(is_gone, family)))
    assert "The next run will take up" in mrm("status", study).stdout
    assert status(study)["calls"] < len(logged_calls(tmp_path))
    assert coordinator(study).wait() == 0
    assert_each_call_was_made_once(study)
    assert {path.name for path in tmp_path.glob("study.*")} == {"study.toml", "study.db"}


def test_the_next_run_waits_for_the_calls_of_a_closed_terminal(coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    waiting_simulators(tmp_path)
    os.killpg(process.pid, signal.SIGHUP)
    process.wait()
    successor = coordinator(study)
    wait_for_line(successor, "of an earlier run")
    wait_for(lambda: "running with no connection" in mrm("status", study).stdout)
    assert status(study)["running"] <= 2
    (tmp_path / "go").touch()
    assert successor.wait() == 0
    assert_each_call_was_made_once(study)


@pytest.mark.parametrize("resumed", [False, True])
def test_stop_now_ends_the_calls_of_a_dead_coordinator(resumed, coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study, MRM_LEASE_SECONDS="10")
    simulators = waiting_simulators(tmp_path)
    process.kill()
    if resumed:
        wait_for_line(coordinator(study), "of an earlier run")
    assert "Asked" in mrm("stop", study, "--now").stderr
    wait_for(lambda: all(map(is_gone, simulators)) and status(study)["state"] != "running")
    assert Study.load(study).run(lambda R, S: R - S).errors == 0


@pytest.mark.parametrize("loss", ["deleted", "renamed"])
def test_a_study_whose_database_vanishes_is_saved_whole(loss, coordinator, tmp_path):
    (folder := tmp_path / "study").mkdir()
    (home := tmp_path / "home").mkdir()
    write_study(tmp_path, GATED)
    for name in "study.toml", "sim.py":
        (tmp_path / name).rename(folder / name)
    with contextlib.chdir(home):
        process = coordinator(folder / "study.toml", TMPDIR=str(home))
    waiting_simulators(tmp_path)
    if loss == "deleted":
        (folder / "study.db").unlink()
    else:
        folder = folder.rename(tmp_path / "moved")
    wait_for_line(process, "The study so far is saved in")
    (tmp_path / "go").touch()
    message = wait_for_line(process, "has been deleted, moved or replaced. The whole study")
    assert process.wait() == 1
    copy = Path(message.partition(" is saved in ")[2].strip())
    assert list(tmp_path.rglob("*-rescued-*.db")) == [copy]
    assert sorted(as_logged(exported(copy))) == sorted(logged_calls(tmp_path))
    fresh = Study(Study.load(copy).problem)
    assert fresh.import_csv(copy.with_suffix(".csv")) == len(logged_calls(tmp_path))
    copy.replace(folder / "study.db")
    assert Study.load(folder / "study.toml").run(lambda R, S: R - S).calls == 30


def test_rescued_results_have_a_column_for_each_output(tmp_path):
    inputs = Study.load(write_study(tmp_path)).problem.inputs
    outputs = [Output("margin", fails_below=0), Output("twice", fails_below=-1)]
    problem, database = Problem(inputs, outputs=outputs), tmp_path / "two.db"

    def simulator(R, S):
        database.unlink()
        return {"margin": R - S, "twice": 2 * (R - S)}

    with pytest.raises(MrmError, match="The whole study, with 1 result, is saved"):
        Study(problem, database, 1, "uniform").run(simulator, calls=5)
    (table,) = tmp_path.glob("two-rescued-*.csv")
    assert table.read_text() == "R,S,margin,twice\n5.0,2.0,3.0,6.0\n"


def test_a_run_is_private_exclusive_and_survives_the_loss_of_a_worker(coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    simulator, *_ = waiting_simulators(tmp_path)

    root = psutil.Process(process.pid)
    sockets = [s for p in (root, *root.children(recursive=True)) for s in p.net_connections()]
    listening = [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN]
    assert listening
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)

    second = mrm("run", study)
    assert second.exit_code == 1
    assert f"process {process.pid}" in second.stderr

    worker = next(parent for parent in simulator.parents() if parent.ppid() == process.pid)
    worker.kill()
    wait_for(lambda: is_gone(simulator))
    (tmp_path / "go").touch()
    assert process.wait() == 0
    assert (status(study)["calls"], status(study)["errors"]) == (30, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_first_signal_lets_running_calls_finish(number, coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    waiting_simulators(tmp_path)
    # A terminal sends Ctrl-C to the whole group, workers included.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    wait_for_line(process, "Stopping after")
    (tmp_path / "go").touch()
    assert process.wait() == 128 + number
    assert status(study)["state"] == "interrupted"
    assert 10 <= status(study)["calls"] == len(logged_calls(tmp_path)) < 30


def test_the_second_signal_leaves_at_once(coordinator, tmp_path):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    simulators = waiting_simulators(tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    wait_for_line(process, "Stopping after")
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == 130
    assert "Traceback" not in process.stderr.read()
    wait_for(lambda: all(map(is_gone, simulators)))
    assert (status(study)["running"], status(study)["errors"]) == (0, 0)


@pytest.mark.parametrize("now", [False, True])
def test_mrm_stop_needs_only_the_folder(now, coordinator, tmp_path, monkeypatch):
    study = write_study(tmp_path, GATED)
    process = coordinator(study)
    waiting_simulators(tmp_path)
    monkeypatch.setattr("socket.gethostname", lambda: "another-host")
    assert mrm("stop", study, *["--now"] * now).exit_code == 0
    if not now:
        wait_for_line(process, "Stopping after")
        (tmp_path / "go").touch()
    assert process.wait() == 0
    assert status(study)["state"] == "stopped"
    assert (status(study)["calls"] < len(logged_calls(tmp_path))) == now
    assert Study.load(study).run(lambda R, S: R - S).calls == 30


def test_a_full_disk_is_a_clear_error_and_the_study_goes_on_later(coordinator, tmp_path):
    study = write_study(tmp_path)
    process = coordinator(study, "--calls", 5000)
    wait_for(lambda: len(logged_calls(tmp_path)) > 20)
    room = (tmp_path / "study.db").stat().st_size + 20_000
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
    messages = process.stderr.read()
    assert process.wait() == 1
    assert "Is the disk full" in messages
    assert "Traceback" not in messages
    stored = exported(study)
    printed = [line.replace(",", " ") for line in messages.splitlines()]
    for call in set(logged_calls(tmp_path)) - set(as_logged(stored)):
        assert any(line.startswith(call) for line in printed)
    budget = len(stored) + 10
    assert Study.load(study).run(lambda R, S: R - S, calls=budget).calls == budget
    assert set(logged_calls(tmp_path)) <= set(as_logged(exported(study)))
