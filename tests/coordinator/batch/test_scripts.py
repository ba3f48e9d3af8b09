"""Job scripts and refusals, for which no batch system is needed."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import dask.config
import pytest

from mrm_dist import MrmError
from mrm_dist.batch_systems.systems import SYSTEMS
from mrm_dist.batch_systems.ticket import Ticket, read_ticket, write_ticket
from mrm_dist.coordinator.batch import chain
from mrm_dist.coordinator.loop.launch import RunEnd
from mrm_dist.quantities import read_memory
from tests.coordinator.batch.conftest import stand_in
from tests.support import MARGIN, mrm, status, write_study

FULL = """
cores = 3
[cluster]
walltime = "90m"
memory = "4GiB"
queue = "long"
account = "dikes"
prologue = ["module load solver"]
"""
DIRECTIVES = {
    "slurm": ["-p long", "-A dikes", "--cpus-per-task=3", "--mem=4G", "-t 01:30:00"],
    "pbs": ["-q long", "-A dikes", "ncpus=3:mem=4096MB", "walltime=01:30:00"],
    "sge": ["-q long", "-P dikes", "-pe smp 3", "h_vmem=1366M", "h_rt=01:30:00"],
    "lsf": ["-q long", '-P "dikes"', "-n 3", "-W 1:30"],
    "htcondor": ["Cores = 3", "accounting_group = dikes", "duration = 5400", "Queue"],
    "oar": ["-q long", "--project dikes", "core=3,walltime=01:30:00"],
}


def study_with(folder, text):
    return write_study(folder, text=MARGIN + text)


def scripts_of(study):
    done = mrm("submit", study, "--dry-run")
    assert done.exit_code == 0, done.stderr
    return dict(part.split("\n", 1) for part in done.stdout.split("# ---- ")[1:])


@pytest.mark.parametrize("kind", SYSTEMS)
def test_each_system_gets_its_directives_and_paths_stay_text(kind, folder):
    scripts = scripts_of(study_with(folder, f'{FULL}kind = "{kind}"'))
    assert ("coordinator.sh" in scripts) == (kind in ("slurm", "pbs"))
    for directive in DIRECTIVES[kind]:
        assert directive in scripts.get("worker.sub", scripts["worker.sh"])
    script = 'module() { echo "$@" in "$PWD"; }\n' + scripts["worker.sh"]
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, cwd=folder.parent)
    assert done.stdout == f"load solver in {folder}\n"
    assert f"There are no keys in {folder}/study.jobs/" in done.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["sim.py", "study.toml"]


@pytest.mark.parametrize("kind", SYSTEMS)
def test_the_users_dask_configuration_changes_no_script(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("secrets.token_hex", lambda _: "123456")
    study = study_with(tmp_path, f'{FULL}kind = "{kind}"')
    theirs = {"job-cpu": 64, "job-mem": "1T", "ncpus": 64, "mem": 10**12, "resource-spec": "all"}
    theirs |= {"log-directory": str(tmp_path / "logs"), "job-directives-skip": ["-"]}
    theirs |= {"walltime": "00:01:00", "queue": "short", "job-extra-directives": ["--exclusive"]}
    usual = scripts_of(study)
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in theirs.items()}):
        assert scripts_of(study) == usual


@pytest.mark.parametrize("kind", SYSTEMS)
def test_memory_can_be_left_out(kind, tmp_path):
    scripts = scripts_of(study_with(tmp_path, f'[cluster]\nkind = "{kind}"\nmemory = "none"'))
    directives = re.findall(r"(?m)^(?:#[A-Z$]|\w+ = ).*", "".join(scripts.values()))
    assert directives
    assert not [line for line in directives if re.search(r"(?i)mem|-M ", line)]


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("slurm", ["--ntasks=4", "--cpus-per-task=3", "--nodes=1", "--mem-per-cpu=342M"]),
        ("pbs", ["ncpus=12:mpiprocs=4:ompthreads=3"]),
        ("sge", ["-pe smp 12"]),
        ("lsf", ["-n 12", "span[hosts=1]"]),
        ("htcondor", ["Cores = 12"]),
        ("oar", ["core=12"]),
    ],
)
def test_a_workers_job_has_room_for_every_rank(kind, shape, tmp_path):
    scripts = scripts_of(study_with(tmp_path, f'tasks = 4{FULL}kind = "{kind}"'))
    for directive in shape:
        assert directive in scripts.get("worker.sub", scripts["worker.sh"])


@pytest.mark.parametrize("study", sorted(Path(__file__).parents[3].glob("deploy/*/study.toml")))
def test_the_deployed_examples_are_valid(study):
    assert "24:00:00" in scripts_of(study)["coordinator.sh"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timeout = "3h"\n[cluster]\nwalltime = "2h"', "timeout (3h 00m) is longer than"),
        ('[cluster]\nwalltime = "soon"', "cluster.walltime must be a duration"),
        ("[cluster]\nwalltime = 120", "cluster.walltime must be a duration with its unit"),
        ('[cluster]\nmemory = "4"', "cluster.memory must be a size with its unit"),
        ('[cluster]\nmemory = "lots"', 'got "lots"'),
        ('[cluster]\nqueue = "a; b"', "cluster.queue must be one word"),
        ('[cluster]\ndirectives = ["-p a\\nb"]', "cluster.directives must each be one line"),
        ("[cluster]", "needs the command `sbatch`"),
    ],
)
@pytest.mark.parametrize("command", ["run", "submit"])
def test_bad_settings_are_refused_before_anything_starts(
    command, text, message, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = mrm(command, study_with(tmp_path, f'{text}\nkind = "slurm"'))
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "study.db").exists()


@pytest.mark.parametrize("kind", ["local", "sge"])
def test_submit_refuses_the_other_systems(kind, tmp_path):
    done = mrm("submit", study_with(tmp_path, f'[cluster]\nkind = "{kind}"'))
    assert done.exit_code == 2
    assert '"slurm" or "pbs"' in done.stderr


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    done = mrm("run", study_with(tmp_path, '[cluster]\nkind = "slurm"'))
    assert "pip install 'mrm-dist[cluster]'" in done.stderr


def test_loading_dask_jobqueue_leaves_ctrl_c_alone(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    before = signal.getsignal(signal.SIGINT)
    scripts_of(study_with(tmp_path, '[cluster]\nkind = "slurm"'))
    assert signal.getsignal(signal.SIGINT) is before


def test_a_pbs_chain_ends_after_three_jobs_that_finish_no_call(tmp_path, monkeypatch):
    qsub = f'echo "$@" >> {tmp_path}/submitted; echo 7.server'
    stand_in(tmp_path, monkeypatch, qsub=qsub, qdel="", qstat="")
    study, database = study_with(tmp_path, '[cluster]\nkind = "pbs"'), tmp_path / "study.db"
    assert "Submitted job 7." in mrm("submit", study).stdout
    monkeypatch.setenv("MRM_JOB", "7")

    def serve():
        out_of_time = RunEnd("stopped", "", unfinished=True)
        chain.serve(database, read_ticket(database).tag, lambda amend: out_of_time)

    for _ in range(3):
        serve()
    with pytest.raises(MrmError, match="3 coordinator jobs in a row finished no call"):
        serve()
    submitted = (tmp_path / "submitted").read_text().splitlines()
    assert submitted == ["./coordinator.sh", *3 * ["-W depend=afterany:7 ./coordinator.sh"]]
    assert "finished no call" in status(study)["reason"]


def test_a_copied_study_has_no_claim_on_the_originals_jobs(tmp_path):
    (tmp_path / "copy.jobs").mkdir()
    write_ticket(tmp_path / "copy.db", Ticket("slurm", "mrm123456", str(tmp_path / "study.db")))
    assert read_ticket(tmp_path / "copy.db") is None


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4 * 10**9), ("4G", 2**32), ("1.5 mib", 1572864)]
)
def test_memory_sizes(text, size):
    assert read_memory(text) == size


def test_run_warns_when_most_workers_would_idle(tmp_path, monkeypatch):
    stand_in(tmp_path, monkeypatch, qsub="echo 7", qdel="", qstat="")
    study = study_with(tmp_path, '[cluster]\nkind = "pbs"\nworkers = 500')
    assert "Most of 500 workers would idle" in mrm("submit", study).stderr
