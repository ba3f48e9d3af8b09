"""Runs on a real Dask cluster, from Python."""

import logging
import subprocess
import sys

import pytest
from distributed import Client

from benchmarks.problems import PROBLEMS
from mrm_dist import Study
from tests.support import MARGIN, MARGIN_P, exported, logged_calls, wait_for, write_study


def test_a_lambda_runs_on_the_callers_client_which_stays_usable(client, tmp_path):
    result = Study.load(write_study(tmp_path)).run(lambda R, S: R - S, calls=60, client=client)
    assert result.calls == 60
    assert result.lower <= MARGIN_P <= result.upper
    assert client.submit(abs, -1).result() == 1
    wait_for(lambda: not any(client.processing().values()))


def test_a_local_cluster_admits_no_client_without_its_key(client):
    address = client.scheduler.address
    assert address.startswith("tls://127.0.0.1:")
    with pytest.raises((OSError, TypeError, RuntimeError)):
        Client(address.replace("tls", "tcp"), timeout=1, set_as_default=False)


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
def test_one_worker_takes_the_same_points_as_this_process(strategy, client):
    flood = PROBLEMS["flood2"]
    here = Study(flood.problem, seed=3, strategy=strategy).run(flood.simulator, calls=30)
    study = Study(flood.problem, seed=3, strategy=strategy)
    assert study.run(flood.simulator, calls=30, client=client, workers=1) == here


def test_results_merge_while_a_slow_call_runs(client, tmp_path):
    body = """
count = lambda: len((HERE / 'calls.log').read_text().splitlines())
if count() >= 20 and not (HERE / 'slow').exists():
    (HERE / 'slow').touch()
    start = count()
    while count() < start + 10:
        time.sleep(0.02)
return R - S
"""
    study = write_study(tmp_path, body, MARGIN.replace("seed = 1", 'seed = 1\ndispatch = "eager"'))
    result = Study.load(study).run(calls=80, client=client, timeout="100s")
    assert (tmp_path / "slow").exists()
    assert (result.calls, result.errors) == (80, 0)


def test_eager_dispatch_ends_a_call_that_a_result_has_made_needless(client, tmp_path):
    # The median point is safe, which any safe point further down the diagonal shows.
    body = "time.sleep(1000 if (R, S) == (5, 2) else 0)\nreturn R - S"
    study = write_study(tmp_path, body, MARGIN.replace("seed = 1", 'seed = 1\ndispatch = "eager"'))
    result = Study.load(study).run(client=client)
    assert "5.0 2.0" in logged_calls(tmp_path)
    assert (result.calls, result.errors) == (30, 0)
    assert not any(r["value"] for r in exported(study) if (r["R"], r["S"]) == ("5.0", "2.0"))


@pytest.mark.parametrize(
    ("trouble", "message"),
    [("time.sleep(1000)", "timed out"), ("os.kill(os.getpid(), signal.SIGSEGV)", "SIGSEGV")],
)
def test_a_hang_or_a_segfault_is_one_error(trouble, message, client, tmp_path):
    study = write_study(tmp_path, f"if (R, S) == (5, 2):\n    {trouble}\nreturn R - S")
    workers = set(client.nthreads())
    result = Study.load(study).run(client=client, timeout="3s", retries=0)
    assert (result.calls, result.errors, result.guaranteed) == (30, 1, True)
    assert message in exported(study)[0]["error"]
    assert set(client.nthreads()) == workers


def test_a_changed_simulator_gets_a_warning(client, tmp_path, caplog):
    caplog.set_level(logging.WARNING, "mrm_dist")
    Study.load(write_study(tmp_path)).run(calls=3, client=client)
    Study.load(write_study(tmp_path)).run(calls=4, client=client)
    assert "simulator has changed" not in caplog.text
    result = Study.load(write_study(tmp_path, "return -S + R")).run(calls=5, client=client)
    assert "simulator has changed" in caplog.text
    assert result.calls == 5


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from mrm_dist import Study\n"
        "def margin(R, S):\n"
        "    return R - S\n"
        f"print(Study.load({str(write_study(tmp_path))!r}).run(margin, workers=2).calls)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("30\n", "")
