"""No process of a simulator outlives its run or its worker."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster

from mrm_dist.simulator import Runner, Simulator

X = {"x": 2.0}
WORKER = """
import pickle, signal, sys
from mrm_dist.simulator import Runner, Simulator
signal.signal(signal.SIGINT, lambda *_: None)
runner = Runner(Simulator(pickle.load(sys.stdin.buffer)))
print(runner.run({"x": 2.0}, "1").value)
runner.close()
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses setsid and adopts orphans")


@pytest.fixture
def pids(tmp_path):
    """Gives the processes of the launcher that have started so far."""
    (tmp_path / "pids").touch()
    return lambda: [int(pid) for pid in (tmp_path / "pids").read_text().split()]


@pytest.fixture(params=["command", "python"])
def launcher(request, shell, python, tmp_path):
    """Like mpirun: a rank, an orphan in a session of its own, then a wait for the file "go"."""
    script = f"""
        sleep 600 & echo $! >> {tmp_path}/pids
        (setsid sleep 600 & echo $! >> {tmp_path}/pids)
        echo $$ >> {tmp_path}/pids
        until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo 7
    """
    if request.param == "command":
        return shell(script)
    return python(f"import os\ndef g(x): return 7 + os.system({script!r})")


@pytest.fixture
def worker(launcher, pids, wait_until, tmp_path):
    """A process, in a group of its own, in the middle of a run of the launcher."""
    (tmp_path / "temporary").mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path / "temporary")},
        process_group=0,
    ) as process:
        try:
            pickle.dump(launcher, process.stdin)
            process.stdin.close()
            wait_until(lambda: len(pids()) == 3)
            yield process
        finally:
            process.kill()


def test_a_timeout_ends_the_whole_tree(start, launcher, pids, is_gone):
    execution = start(launcher, timeout=2).run(X, "1")
    assert execution.error == "timed out after 2 s"
    assert execution.folder is not None
    assert [is_gone(pid) for pid in pids()] == [True] * 3


def test_cancelling_ends_the_whole_tree_and_keeps_no_folder(start, launcher, pids, is_gone, folder):
    execution = start(launcher).run(X, "1", cancelled=lambda: len(pids()) == 3)
    assert (execution.value, execution.error) == (None, "cancelled")
    assert all(map(is_gone, pids()))
    assert not list(folder.glob("study.runs/*"))


def test_closing_ends_the_runs_under_way(start, launcher, pids, is_gone, wait_until):
    runner = start(launcher)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(runner.run, X, "1")
        wait_until(lambda: len(pids()) == 3)
        runner.close()
        assert all(map(is_gone, pids()))
    assert running.result().error == "cancelled"


def test_a_program_is_asked_to_stop_and_then_made_to(start, shell, pids, is_gone, tmp_path):
    script = f"""
        trap 'touch {tmp_path}/asked' TERM; echo $$ >> {tmp_path}/pids
        while :; do sleep 0.1; done
    """
    start(shell(script)).run(X, "1", cancelled=lambda: bool(pids()))
    assert (tmp_path / "asked").exists()
    assert is_gone(*pids())


def test_what_a_finished_program_left_running_is_ended(start, shell, is_gone):
    assert is_gone(start(shell("setsid sleep 600 & echo $!")).run(X, "1").value)


def test_a_killed_keeper_is_an_error_and_leaves_nothing(
    start, shell, pids, tmp_path, wait_until, is_gone
):
    runner = start(shell(f"sleep 600 & echo $$ $! >> {tmp_path}/pids; wait"))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(runner.run, X, "1")
        wait_until(pids)
        psutil.Process(pids()[0]).parent().terminate()
    assert "watches over the simulator was killed" in running.result().error
    wait_until(lambda: all(map(is_gone, pids())))


def test_a_job_that_is_being_ended_does_not_blame_the_point(
    start, shell, pids, tmp_path, wait_until, is_gone
):
    runner = start(shell(f"echo $$ >> {tmp_path}/pids; exec sleep 600"))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(runner.run, X, "1")
        wait_until(pids)
        os.kill(*pids(), signal.SIGTERM)
        wait_until(lambda: is_gone(*pids()))
        runner.close()
    assert running.result().error == "cancelled"


def test_nothing_outlives_a_killed_worker(worker, wait_until, is_gone, tmp_path):
    descendants = psutil.Process(worker.pid).children(recursive=True)
    worker.kill()
    wait_until(lambda: all(is_gone(process.pid) for process in descendants))
    assert len(descendants) >= 4
    assert not list((tmp_path / "temporary").iterdir())


def test_a_terminals_ctrl_c_does_not_reach_the_simulator(worker, tmp_path):
    os.killpg(worker.pid, signal.SIGINT)
    (tmp_path / "go").touch()
    assert worker.stdout.read() == b"7.0\n"


def test_a_dask_worker_is_no_limit_to_a_simulator_and_survives_it(python):
    source = """
        import ctypes, multiprocessing, os, signal
        def g(x):
            if x:
                ctypes.string_at(0)
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
            with multiprocessing.Pool(1) as pool:
                return pool.apply(int, [os.environ["OMP_NUM_THREADS"]])
    """
    simulator = Simulator(python(source), cores=3, keep="none")

    def crash_then_run():
        with contextlib.closing(Runner(simulator)) as runner:
            return [runner.run({"x": x}, "1") for x in (1, 0)]

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=1, security=True, **loopback) as cluster,
        Client(cluster) as client,
    ):
        before = client.run(os.getpid)
        crash, success = client.submit(crash_then_run).result()
        assert client.run(os.getpid) == before
    assert (crash.exit_status, success.value) == (-signal.SIGSEGV, 3)
