"""A batch system that is busy, or that has several clusters."""

import contextlib
import itertools

import pytest

from benchmarks.rigs.slurm import StandInSlurm
from mrm_dist.batch_systems.environment import environment_for
from mrm_dist.batch_systems.ticket import read_ticket
from mrm_dist.coordinator.batch import chain
from mrm_dist.coordinator.loop.launch import RunEnd
from tests.coordinator.batch.conftest import stand_in
from tests.support import MARGIN, assert_each_call_was_made_once, mrm, status, write_study

CLUSTER = '[cluster]\nkind = "slurm"\nworkers = 1\nhost = "127.0.0.1"\n'
# Each line of the file `answers` fails one submission; one that "timed out" is queued all the same.
SBATCH = """
cd "$(dirname "$0")"
answer=$(head -n 1 answers); sed -i 1d answers
case $answer in ""|*"timed out"*)
    id=$(($(wc -l < queue) + 1))
    echo "$id,PD,$(sed -n 's/^#SBATCH -J //p' study.jobs/coordinator.sh),Priority" >> queue
esac
[ -z "$answer" ] && echo "$id$SUFFIX" || { echo "$answer" >&2; exit 1; }
"""
DOWN, LATE = "Unable to contact slurm controller", "Socket timed out on send/recv operation"


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name in "answers", "queue":
        (tmp_path / name).touch()
    squeue = f'echo "$@" >> {tmp_path}/listed; cat {tmp_path}/queue'
    scancel = f'echo "$@" >> {tmp_path}/cancelled'
    stand_in(tmp_path, monkeypatch, sbatch=SBATCH, squeue=squeue, scancel=scancel)
    for module in "batch_systems.commands", "coordinator.batch.chain":
        monkeypatch.setattr(f"mrm_dist.{module}.pauses", lambda: itertools.repeat(0.01))
    return write_study(tmp_path, text=MARGIN + CLUSTER)


def lines(study, name):
    return study.with_name(name).read_text().splitlines()


@pytest.mark.parametrize("answers", [[DOWN] * 5, [LATE], [DOWN, LATE], ["Invalid account"]])
def test_a_failed_submission_is_tried_again_and_never_made_twice(answers, study, monkeypatch):
    study.with_name("answers").write_text("\n".join(answers))
    assert "Submitted job 1." in mrm("submit", study).stdout
    assert len(lines(study, "queue")) == 1

    study.with_name("answers").write_text("\n".join(answers))
    study.with_name("queue").write_text(lines(study, "queue")[0].replace(",PD,", ",R,") + "\n")
    monkeypatch.setenv("MRM_JOB", "1")
    database, out_of_time = study.with_suffix(".db"), RunEnd("stopped", "", unfinished=True)
    chain.serve(database, read_ticket(database).tag, lambda amend: out_of_time)
    assert len(lines(study, "queue")) == 2
    assert status(study)["state"] == "running"
    assert not study.with_name("cancelled").exists()


def test_a_job_of_another_cluster_is_listed_and_cancelled_there(study, monkeypatch):
    monkeypatch.setenv("SUFFIX", ";beta")
    assert "Submitted job 1;beta." in mrm("submit", study).stdout
    assert (status(study)["job"], status(study)["queue_reason"]) == ("1;beta", "Priority")
    assert mrm("stop", study).exit_code == 0
    assert lines(study, "cancelled") == ["--clusters=beta 1"]
    assert all(line.endswith("--clusters=beta") for line in lines(study, "listed"))


def test_a_workers_job_is_submitted_once_through_a_busy_controller(coordinator, tmp_path):
    study = write_study(tmp_path, text=MARGIN + CLUSTER)
    with contextlib.closing(StandInSlurm(tmp_path / "slurm")) as slurm:
        for trouble in "refuse", "time-out":
            (slurm.state / trouble).touch()
        assert coordinator(study, "--workers", 1, PATH=slurm.path).wait() == 0
        assert slurm.submitted() == 1
    assert_each_call_was_made_once(study)


def test_a_users_variable_stays_unless_the_study_sets_the_same_thing(monkeypatch):
    for name in "SBATCH_ACCOUNT", "SBATCH_PARTITION", "SBATCH_QOS", "SQUEUE_FORMAT":
        monkeypatch.setenv(name, "mine")
    kept = environment_for("#SBATCH -p long\n#SBATCH --qos=high\n")
    assert [name for name, value in kept.items() if value == "mine"] == ["SBATCH_ACCOUNT"]
