"""The MPI example, on this machine and under a real Slurm."""

import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from mrm_dist import Study
from tests.coordinator.batch.conftest import queue
from tests.support import exported, mrm, require, status, wait_for

MPIRUN = '"mpirun", "-n", "{{tasks}}"'
LAUNCHERS = {"mpirun": MPIRUN, "srun": '"srun", "--mpi=pmix"'}
SLURM = '\n[cluster]\nkind = "slurm"\nworkers = 1\nhost = "127.0.0.1"\nmemory = "500MB"\n'
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",  # shared memory, and so no port
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpi")
    assert mrm("init", folder, "--example", "mpi").exit_code == 0
    subprocess.run([require("mpicc"), "-o", "rod", "rod.c"], cwd=folder, check=True)
    return folder


@pytest.fixture
def rod(example, tmp_path, monkeypatch):
    """Writes the study, in which a call is an error unless its ranks are one world."""
    for name, value in OPEN_MPI.items():
        monkeypatch.setenv(name, value)

    def write(launcher="mpirun", more="", tasks=2):
        study = shutil.copytree(example, tmp_path / "rod") / "study.toml"
        text = study.read_text().replace(MPIRUN, LAUNCHERS[launcher])
        shape = f"success_pattern = 'ranks = {tasks}'\ntasks = {tasks}"
        study.write_text(text.replace("tasks = 2", shape) + more)
        return study

    return write


def assert_solved(study):
    assert (status(study)["calls"], status(study)["errors"]) == (3, 0), status(study)
    for row in exported(study):
        load, E, diameter, stretch = (float(row[k]) for k in ("load", "E", "diameter", "value"))
        assert stretch == pytest.approx(8 * load * 2000 / (math.pi * E * diameter**2))


def test_the_stated_probability_is_that_of_the_closed_form(example):
    problem, powers = Study.load(example / "study.toml").problem, np.array([1, -1, -2])
    logs = np.log([item.distribution.ppf(stats.norm.cdf([0, 1])) for item in problem.inputs])
    spread = np.linalg.norm(powers * (logs[:, 1] - logs[:, 0]))
    exact = stats.norm(powers @ logs[:, 0], spread).sf(math.log(2.2 * math.pi / 16000))
    stated = re.search(r"\bp = (\S+)", (example / "study.toml").read_text())[1]
    assert float(stated) == pytest.approx(exact, rel=1e-4)


def test_mpirun_works_on_this_machine(rod):
    done = mrm("run", study := rod(), "--calls", 3)
    assert done.exit_code == 0, done.stderr
    assert_solved(study)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_shared_job_has_a_task_for_each_rank_of_each_worker(launcher, rod, slurm):
    shared = SLURM.replace("workers = 1", "workers = 2\nworkers_per_job = 2")
    study = rod(launcher, shared + "prologue = 'echo $SLURM_TASKS_PER_NODE $SLURM_NTASKS > tasks'")
    done = mrm("run", study, "--calls", 3)
    assert done.exit_code == 0, done.stderr
    assert_solved(study)
    assert study.with_name("tasks").read_text() == "4 2\n"


@pytest.mark.parametrize(("launcher", "tasks"), [("mpirun", 2), ("srun", 2), ("srun", 1)])
def test_in_one_allocation_the_ranks_share_a_node_with_their_worker(launcher, tasks, rod, slurm):
    study = rod(launcher, SLURM.replace("workers = 1", "workers = 2"), tasks)
    command = f"{sys.executable} -m mrm_dist run study.toml --in-allocation --calls 3"
    shape = ["--nodes=2", f"--ntasks-per-node={tasks}", "--mem-per-cpu=500M", "--output=log"]
    subprocess.run(["sbatch", *shape, "--wrap", command], cwd=study.parent, check=True)
    wait_for(lambda: not queue())
    assert study.with_suffix(".db").exists(), study.with_name("log").read_text()
    assert_solved(study)
