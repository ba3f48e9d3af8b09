"""Studies on a real Slurm."""

import ipaddress
import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

from benchmarks.site import systems
from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.worker.process import security_of
from mrm_dist.store.reader import read
from tests.coordinator.batch.conftest import queue
from tests.support import (
    MARGIN,
    MARGIN_P,
    assert_each_call_was_made_once,
    logged_calls,
    mrm,
    status,
    wait_for,
    write_study,
)

pytestmark = pytest.mark.usefixtures("slurm")

CLUSTER = '[cluster]\nkind = "slurm"\nworkers = 2\nhost = "127.0.0.1"\nmemory = "500MB"\n'

PROFILE = {
    "SBATCH_JOB_NAME": "mine",
    "SBATCH_PARTITION": "nowhere",
    "SBATCH_ARRAY_INX": "1-3",
    "SBATCH_EXPORT": "NONE",
    "SQUEUE_STATES": "R",
    "SCANCEL_STATE": "RUNNING",
}

# Calls wait while there have been as many as the file `gate` says.
GATED = """
while len((HERE / 'calls.log').read_text().splitlines()) >= int((HERE / 'gate').read_text() or 0):
    time.sleep(0.05)
return R - S
"""


def study_on_slurm(folder, body="return R - S", more="", gate=None):
    if gate is not None:
        (folder / "gate").write_text(str(gate))
    return write_study(folder, body, MARGIN + CLUSTER + more)


def runs(study):
    with read(study.with_suffix(".db")) as reader:
        return reader.runs()


def connected(study):
    return logged_calls(study.parent) and status(study)["workers"]


def assert_done(study, budget=30):
    wait_for(lambda: not queue())
    final = status(study)
    assert (final["state"], final["calls"], final["errors"]) == ("finished", budget, 0)
    assert final["lower"] <= MARGIN_P <= final["upper"]
    assert not list(study.parent.rglob("*.pem"))


def test_workers_share_jobs_and_the_loss_of_one_or_of_its_job_costs_only_their_calls(tmp_path):
    assert systems.endure(systems.write_study(tmp_path, "slurm"), "slurm") == 3


def test_a_trial_job_meets_the_queue_the_network_the_folder_and_the_simulator(folder):
    prologue = "prologue = ['export MARK=1']\ndirectives = ['--comment=mine']\n"
    study = study_on_slurm(folder, "assert os.environ['MARK']\nreturn R - S", prologue)
    done = mrm("check", "--cluster", study)
    assert done.exit_code == 0, done.stderr
    for finding in "connect to the coordinator", "connect to the worker", "and write", "value = 3":
        assert finding in done.stdout
    wait_for(lambda: not queue())
    assert not study.with_suffix(".db").exists()


def test_every_open_port_asks_for_a_key_that_only_the_owner_can_read(folder, coordinator):
    study = study_on_slurm(folder, GATED, gate=3)
    process = coordinator(study)
    wait_for(lambda: connected(study) == 2)
    (keys,) = folder.rglob("*.pem")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, keys.parent)] == [0o600, 0o700]

    run = RunFolder(keys.parent)
    address = run.contact()["address"]
    for attempt, security in (address, Security.temporary()), (f"tcp{address[3:]}", None):
        with pytest.raises(OSError, match=r"(?i)connect|ssl|tls|closed"):
            Client(attempt, security=security, timeout=2, set_as_default=False)
    with Client(address, security=security_of(keys.read_text()), set_as_default=False) as client:
        workers = client.run(os.getpid)
    sockets = [
        s for p in (process.pid, *workers.values()) for s in psutil.Process(p).net_connections()
    ]
    listening = {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}
    assert {f"tls://{ip}:{port}" for ip, port in listening} == {address, *workers}
    assert all(ipaddress.ip_address(ip).is_loopback for ip, _ in listening)

    process.send_signal(signal.SIGTERM)
    (folder / "gate").write_text("1000")
    assert process.wait() == 128 + signal.SIGTERM
    wait_for(lambda: not queue())
    assert not keys.exists()


def test_a_resume_cancels_the_jobs_of_a_killed_coordinator_whatever_the_profile_sets(
    folder, coordinator, monkeypatch
):
    study = study_on_slurm(folder, more="directives = ['--hold']\nqueue = 'main'")
    for name, value in PROFILE.items():
        monkeypatch.setenv(name, value)
    process = coordinator(study)
    wait_for(lambda: queue() and status(study)["queue_reason"])
    assert status(study)["no_workers_since"] is not None
    assert "0 connected, 2 queued (JobHeldUser); there have been" in mrm("status", study).stdout
    process.kill()
    process.wait()
    assert len(queue()) == 2
    assert mrm("run", study_on_slurm(folder, more="queue = 'main'")).exit_code == 0
    assert_done(study)


def test_time_spent_suspended_is_not_run_time(folder, coordinator):
    (folder / "gate").write_text("1")
    study = write_study(folder, GATED, f'{MARGIN}timeout = "5s"\nretries = 0\n{CLUSTER}')
    process = coordinator(study, "--workers", 1)
    wait_for(lambda: logged_calls(folder))
    (job,) = queue()
    subprocess.run(["scontrol", "suspend", job], check=True)
    time.sleep(8)  # Slurm takes two seconds to stop a job.
    (folder / "gate").write_text("1000")
    subprocess.run(["scontrol", "resume", job], check=True)
    assert process.wait() == 0
    assert_each_call_was_made_once(study)


def test_a_coordinators_job_that_cannot_start_says_why(folder):
    study = study_on_slurm(folder, more="coordinator_directives = ['--hold']")
    assert mrm("submit", study).exit_code == 0
    assert "to start (JobHeldUser)" in mrm("status", study).stdout
    assert "Cancelled job" in mrm("stop", study).stderr
    wait_for(lambda: not queue())


def test_no_call_starts_in_a_job_that_would_end_first(folder):
    body = "assert float(os.environ['MRM_JOB_END']) - time.time() > 9\ntime.sleep(1)\n"
    body += "(HERE / f'job-{os.environ[\"SLURM_JOB_ID\"]}').touch()\nreturn R - S"
    text = f'{MARGIN}timeout = "10s"\n{CLUSTER}walltime = "25s"'
    study = write_study(folder, body, text)
    assert mrm("run", study, "--calls", 14, "--workers", 1).exit_code == 0
    assert_done(study, 14)
    assert len(logged_calls(folder)) == 14
    assert len(list(folder.glob("job-*"))) > 1


def test_jobs_that_the_budget_cannot_use_are_released(folder, coordinator):
    study = study_on_slurm(folder, GATED, gate=4)
    process = coordinator(study, "--calls", 4, "--workers", 3)
    wait_for(lambda: len(logged_calls(folder)) == 4 and len(queue()) == 1)
    (folder / "gate").write_text("1000")
    assert process.wait() == 0
    assert_done(study, 4)


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_refusal_shows_slurms_own_words(folder, command):
    done = mrm(command, study_on_slurm(folder, more='queue = "nowhere"'))
    assert done.exit_code == 1
    assert "invalid partition specified: nowhere" in done.stderr


def test_jobs_that_keep_dying_end_the_run_with_their_log(folder):
    done = mrm("run", study_on_slurm(folder, more="prologue = 'echo no licence; exit 1'"))
    assert done.exit_code == 1
    assert "keep ending before they connect" in done.stderr
    assert "| no licence" in done.stderr
    wait_for(lambda: not queue())


def test_a_submitted_study_finishes(folder):
    study = study_on_slurm(folder)
    assert mrm("submit", study).exit_code == 0
    assert status(study)["state"] == "running"
    assert "already" in mrm("submit", study).stderr
    assert_done(study)
    assert len(runs(study)) == 1


def test_a_coordinator_hands_over_its_running_calls_before_its_walltime_ends(folder):
    body = "while len(list(HERE.glob('*.jobs/mrm*/'))) < 2 and (R, S) != (5, 2):\n"
    body += "    time.sleep(0.1)\nreturn R - S"
    study = study_on_slurm(folder, body, 'coordinator_walltime = "30s"')
    assert mrm("submit", study, "--calls", 40).exit_code == 0
    assert_done(study, 40)
    first, *_, last = runs(study)
    assert "walltime" in first.reason
    assert last.first_call > 0
    assert len(logged_calls(folder)) == 40


def test_a_chain_outlives_a_killed_coordinator_and_ends_on_mrm_stop(folder):
    study = study_on_slurm(folder, GATED, gate=5)
    assert mrm("submit", study).exit_code == 0
    wait_for(lambda: len(logged_calls(folder)) >= 5)
    subprocess.run(["scancel", "--signal=KILL", "--batch", min(queue(), key=int)], check=True)
    wait_for(lambda: len(runs(study)) == 2 and connected(study))
    assert mrm("stop", study, "--now").exit_code == 0
    wait_for(lambda: not queue())
    assert (status(study)["state"], len(runs(study))) == ("stopped", 2)


def test_a_broken_study_is_not_submitted_for_ever(folder):
    study = study_on_slurm(folder, "raise ValueError('no mesh')")
    assert mrm("submit", study).exit_code == 0
    wait_for(lambda: not queue())
    assert len(runs(study)) == 1
    assert status(study)["state"] == "stopped"
    assert "no mesh" in status(study)["reason"]


def test_one_allocation_holds_the_coordinator_and_the_workers(folder):
    body = "assert os.environ['MARK'] and os.environ['MRM_JOB_END']\n"
    body += "time.sleep(0.2)\n(HERE / os.environ['SLURMD_NODENAME']).touch()\nreturn R - S"
    study = study_on_slurm(folder, body)
    passed_on = f"PATH={Path(sys.executable).parent}:$PATH SLURM_CONF={os.environ['SLURM_CONF']}"
    script = Path(__file__).parents[3] / "deploy" / "slurm" / "allocation.sbatch"
    size = ["--nodes=2", "--ntasks=2", "--ntasks-per-node=1", "--mem-per-cpu=500M"]
    # The last task of an array has the id of the whole, and the other here waits for ever.
    array = ["--array=1-2", "--hold", "--parsable", "--export=NONE"]
    (copy := folder / script.name).write_text(
        script.read_text().replace("exec mrm", f"export MARK=1 {passed_on}\nexec mrm")
    )
    job = subprocess.check_output(["sbatch", *size, *array, copy, study], cwd=folder, text=True)
    subprocess.run(["scontrol", "release", f"{job.strip()}_2"], check=True)
    wait_for(lambda: len(queue()) == 1)
    subprocess.run(["scancel", job.strip()], check=True)
    assert_done(study)
    assert {path.name for path in folder.glob("node*")} == {"node1", "node2"}
