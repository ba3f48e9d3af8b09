"""However a coordinator ends, no result is lost and no simulator is left running."""

import ipaddress
import os
import random
import resource
import signal
import time

import psutil
import pytest

from mrm_dist import Study
from tests.support import MARGIN_P, exported, logged_calls, mrm, status, wait_for, write_study

# From the tenth call on, a call leaves its process id in `pids` and waits for the file `go`.
GATED = """
if len((HERE / 'calls.log').read_text().splitlines()) >= 10 and not (HERE / 'go').exists():
    (HERE / 'pids').mkdir(exist_ok=True)
    (HERE / 'pids' / str(os.getpid())).touch()
    while not (HERE / 'go').exists():
        time.sleep(0.02)
return R - S
"""


def waiting_simulators(folder):
    return wait_for(lambda: [psutil.Process(int(file.name)) for file in folder.glob("pids/*")])


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for_line(process, text):
    assert any(text in line for line in process.stderr), f"it ended without saying {text!r}"


def as_logged(rows):
    return [f"{row['R']} {row['S']}" for row in rows]


def test_after_kills_a_study_ends_with_its_budget_and_repeats_only_running_calls(
    coordinator, tmp_path
):
    study, rng = write_study(tmp_path, "time.sleep(0.02)\nreturn R - S"), random.Random(1)
    for calls in (3, 29, 58):
        process = coordinator(study, "--calls", 400)
        wait_for(lambda calls=calls: len(logged_calls(tmp_path)) >= calls)
        time.sleep(rng.uniform(0, 0.05))
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_for(lambda family=family: all(map(is_gone, family)))
        after = status(study)
        assert after["state"] == "interrupted"
    stored, logged = as_logged(exported(study)), len(logged_calls(tmp_path))
    budget = after["calls"] + 20
    assert coordinator(study, "--calls", budget).wait() == 0
    final, log = status(study), logged_calls(tmp_path)
    assert (final["state"], final["calls"], final["errors"]) == ("finished", budget, 0)
    assert final["lower"] <= MARGIN_P <= final["upper"]
    assert set(log) == set(as_logged(exported(study)))
    assert len(log) - budget <= 3 * 2  # kills, times workers
    assert not set(stored) & set(log[logged:])


def test_a_killed_coordinator_leaves_no_simulator_running(coordinator, tmp_path):
    process = coordinator(write_study(tmp_path, GATED))
    simulators = waiting_simulators(tmp_path)
    process.kill()
    wait_for(lambda: all(map(is_gone, simulators)))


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
    messages = process.communicate()[1]
    assert process.returncode == 1
    assert "Is the disk full" in messages
    assert "Traceback" not in messages
    stored = exported(study)
    printed = [line.replace(",", " ") for line in messages.splitlines()]
    for call in set(logged_calls(tmp_path)) - set(as_logged(stored)):
        assert any(line.startswith(call) for line in printed)
    budget = len(stored) + 10
    assert Study.load(study).run(lambda R, S: R - S, calls=budget).calls == budget
