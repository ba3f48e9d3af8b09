"""What jobs of many workers ask for, and what is refused before any is submitted."""

import contextlib
import resource
import socket
import subprocess
import sys

import pytest

from benchmarks.rigs.slurm import StandInSlurm
from mrm_dist import MrmError
from mrm_dist.coordinator.batch.crew import run_crew
from mrm_dist.coordinator.limits import allow_workers
from tests.coordinator.batch.test_scripts import scripts_of, study_with
from tests.support import mrm


def header_of(folder, kind, cluster, simulator=""):
    scripts = scripts_of(study_with(folder, f'{simulator}\n[cluster]\nkind = "{kind}"\n{cluster}'))
    return scripts.get("worker.sub", scripts["worker.sh"])


@pytest.mark.parametrize(
    ("kind", "asked"),
    [
        ("slurm", ["--array=1-16", "--nodes=1", "--ntasks=64", "--mem-per-cpu=1024M", "gpu:64"]),
        ("pbs", ["-J 1-16", "select=1:ncpus=64:", "mem=65536MB:ngpus=64"]),
        ("sge", ["-t 1-16", "-pe smp 64", "h_vmem=1024M"]),
        ("lsf", ['[1-16]"', "-n 64", "rusage[mem=65536MB]", '-gpu "num=64"']),
        ("htcondor", ["Queue 16", "Cores = 64", "request_gpus = 64"]),
        ("oar", ["--array 16", "nodes=1/core=64"]),
    ],
)
def test_1024_workers_at_64_a_job_are_one_array_of_whole_nodes(kind, asked, tmp_path):
    cluster = 'workers = 1024\nworkers_per_job = 64\nmemory = "1GiB"'
    header = header_of(tmp_path, kind, cluster, "gpus = 1")
    assert [directive for directive in asked if directive not in header] == []


@pytest.mark.parametrize(
    ("kind", "theirs", "word", "only"),
    [
        ("pbs", "-l select=1:ngpus=2", "select", "-l select=1:ngpus=2:ncpus=1:mem=1024MB"),
        ("pbs", "-l select=2:ncpus=8", "select", "-l select=2:ncpus=8"),
        ("lsf", "-R rusage[mem=5GB]", "rusage", "-R rusage[mem=5GB]"),
        ("slurm", "--gres=gpu:a100:1", "gres", "--gres=gpu:a100:1"),
        ("slurm", "--mem-per-gpu=9G", "--mem", "--mem-per-gpu=9G"),
    ],
)
def test_a_users_own_request_takes_the_place_of_ours(kind, theirs, word, only, tmp_path):
    cluster = f'memory = "1GiB"\ndirectives = ["{theirs}"]'
    lines = header_of(tmp_path, kind, cluster, "gpus = 1").splitlines()
    assert [line.partition(" ")[2] for line in lines if line[:1] == "#" and word in line] == [only]


@pytest.mark.parametrize(
    ("kind", "directive", "cause"),
    [
        ("slurm", "--job-name=mine", "renames the jobs"),
        ("slurm", "--qos=long -Jmine", "renames the jobs"),
        ("slurm", "#SBATCH --arr 1-4", "multiplies the jobs"),
        ("slurm", "--wait", "from answering"),
        ("slurm", "--ntasks=3", "needs 2 cores on one node"),
        ("pbs", "-N mine", "renames the jobs"),
        ("pbs", "-l select=1:ncpus=1", "needs 2 cores on one node"),
        ("sge", "-t 1-4", "multiplies the jobs"),
        ("lsf", "-J mine[1-4]", "renames the jobs"),
        ("htcondor", "batch_name = mine", "renames the jobs"),
        ("oar", "--array 4", "multiplies the jobs"),
    ],
)
def test_a_directive_that_undoes_ours_is_refused(kind, directive, cause, tmp_path):
    cluster = f'[cluster]\nkind = "{kind}"\nworkers_per_job = 2\ndirectives = ["{directive}"]'
    done = mrm("run", study_with(tmp_path, cluster))
    assert (done.exit_code, cause in done.stderr, "remove" in done.stderr) == (2, True, True)
    assert directive.removeprefix("#SBATCH ") in done.stderr


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    with contextlib.closing(StandInSlurm(tmp_path / "slurm")) as slurm:
        monkeypatch.setenv("PATH", slurm.path)
        yield slurm


@pytest.fixture
def limits(monkeypatch):
    """On open files, soft and hard. A real hard limit could not be raised again."""
    limits = [1024, 4096]
    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.__setitem__(slice(2), new))
    return limits


def test_the_soft_limit_on_open_files_is_raised(limits):
    allow_workers(1000)
    assert 1100 < limits[0] <= limits[1] == 4096


@pytest.mark.parametrize("command", [["run"], ["submit"], ["check", "--cluster"]])
@pytest.mark.parametrize(
    ("cluster", "cause", "cure"),
    [
        ("workers = 5000", "the hard limit", "lower cluster.workers"),
        ("workers_per_job = 8\nports = [40000, 40003]", "too few", "at least 9"),
        ("ports = [40100, 40000]", "cluster.ports must be", "[40000, 40100]"),
    ],
)
def test_what_the_site_cannot_give_is_said_before_any_job(
    command, cluster, cause, cure, slurm, limits, tmp_path
):
    done = mrm(*command, study_with(tmp_path, f'[cluster]\nkind = "slurm"\n{cluster}'))
    assert (done.exit_code, slurm.submitted()) == (2, 0)
    assert (cause in done.stderr, cure in done.stderr) == (True, True), done.stderr


@pytest.mark.parametrize("kind", ["slurm", "local"])
def test_a_range_of_ports_that_are_taken_is_refused_before_any_job(kind, slurm, tmp_path):
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        with contextlib.suppress(OSError):  # Then it is taken already.
            stack.enter_context(socket.create_server(("127.0.0.1", first + 1)))
        cluster = f'[cluster]\nkind = "{kind}"\nhost = "127.0.0.1"\nports = [{first}, {first + 1}]'
        done = mrm("run", study_with(tmp_path, cluster))
    assert (done.exit_code, slurm.submitted()) == (2, 0)
    assert "taken or forbidden. Widen the range" in done.stderr


def test_a_trial_job_finds_that_its_node_has_no_scratch_folder(slurm, tmp_path):
    text = 'scratch = "nowhere"\n[cluster]\nkind = "slurm"\nworkers = 64\nhost = "127.0.0.1"'
    done = mrm("check", "--cluster", study_with(tmp_path, text))
    assert (done.exit_code, slurm.submitted()) == (1, 1)
    assert f"there is no folder {tmp_path}/nowhere on" in done.stderr
    assert "create it there" in done.stderr


def test_a_job_that_cannot_reach_the_coordinator_names_the_connection():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(
            MrmError, match=f"cannot connect to the coordinator at {address}.*ports"
        ):
            run_crew({"address": address, "interface": "lo"}, "", lambda: True)


def test_windows_gets_a_word_about_wsl(tmp_path):
    program = "import sys; sys.modules['fcntl'] = None; from mrm_dist.cli import main; main()"
    command = [sys.executable, "-c", program, "status", tmp_path / "study.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "WSL" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
