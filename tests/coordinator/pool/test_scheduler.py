"""`--scheduler`, against a Dask cluster that someone else has started."""

import os
import shutil
import socket
import subprocess
import sys

import pytest
from distributed import LocalCluster, Security

from benchmarks.rigs.cluster import NO_DASHBOARD
from tests.support import MARGIN, MARGIN_P, mrm, status, wait_for, write_study


@pytest.fixture
def cluster(tmp_path):
    """The flags that reach a TLS scheduler, and a function that adds a worker to it."""
    made, keys = Security.temporary(), tmp_path / "keys.pem"
    keys.write_text(made.tls_client_key + made.tls_client_cert)
    flags = [f"--tls-{name}={keys}" for name in ("ca-file", "cert", "key")]
    (home := tmp_path / "far away").mkdir()
    workers = []
    with LocalCluster(
        n_workers=0, host="127.0.0.1", security=made, dashboard_address=NO_DASHBOARD
    ) as scheduler:

        def add_worker(options=("--host=127.0.0.1",), **environment):
            address = scheduler.scheduler_address
            local = [f"--dashboard-address={NO_DASHBOARD}", "--no-dashboard"]
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
            workers.append(
                subprocess.Popen(
                    [*command, *local, *flags, *options, "--nthreads=1"],
                    cwd=home,
                    env=os.environ | environment,
                )
            )

        yield [f"--scheduler={scheduler.scheduler_address}", *flags], add_worker
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.mark.parametrize("kind", ["python", "command"])
def test_workers_that_come_late_need_none_of_the_studys_files(kind, cluster, coordinator, tmp_path):
    flags, add_worker = cluster
    (folder := tmp_path / "study").mkdir()
    (folder / "models").mkdir()
    (folder / "models" / "deck.awk").write_text("BEGIN { print {{R}} - {{S}} }")
    command = 'command = ["awk", "-f", "models/deck.awk"]\ntemplates = ["models/deck.awk"]'
    text = MARGIN.replace('python = "sim.py:g"', command) if kind == "command" else MARGIN
    study = write_study(folder, text=text)
    process = coordinator(study, *flags)
    wait_for(lambda: "running" in mrm("status", study).stdout)
    (folder / "sim.py").unlink()
    shutil.rmtree(folder / "models")
    add_worker()
    assert process.wait() == 0, process.stderr.read()
    final = status(study)
    assert (final["calls"], final["errors"]) == (30, 0)
    assert final["lower"] <= MARGIN_P <= final["upper"]


def test_a_worker_that_the_scheduler_cannot_reach_works_all_the_same(
    cluster, tmp_path, monkeypatch
):
    flags, add_worker = cluster
    monkeypatch.setattr("mrm_dist.coordinator.pool.roster._BLOCKED", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:  # as a firewall is
        contact = f"--contact-address=tls://127.0.0.1:{silent.getsockname()[1]}"
        add_worker(["--listen-address=tls://127.0.0.1:0", contact])
        done = mrm("run", study := write_study(tmp_path), *flags, "--calls", 5)
    assert (done.exit_code, "a firewall may block that" in done.stderr) == (0, True), done.stderr
    assert status(study)["calls"] == 5


@pytest.mark.parametrize(
    ("version_file", "message"),
    [("raise ImportError", "has no mrm-dist; install"), ("__version__ = '0.0'", "mrm-dist 0.0;")],
)
def test_a_worker_without_this_version_gives_one_message(version_file, message, cluster, tmp_path):
    flags, add_worker = cluster
    (package := tmp_path / "other" / "mrm_dist").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "_version.py").write_text(version_file)
    add_worker(PYTHONPATH=str(package.parent))
    done = mrm("run", write_study(tmp_path), *flags)
    assert (done.exit_code, done.stderr.count(message)) == (1, 1), done.stderr


def test_missing_keys_are_named(cluster, tmp_path):
    done = mrm("run", write_study(tmp_path), cluster[0][0])
    assert done.exit_code == 1
    assert "--tls-ca-file" in done.stderr
