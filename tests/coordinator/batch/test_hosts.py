"""A coordinator, its workers and a reader, each on a host of its own."""

import contextlib
import json
import os
import shlex
import subprocess
import sys

import pytest

from benchmarks.rigs.hosts import Hosts
from benchmarks.rigs.slurm import StandInSlurm
from tests.support import (
    GATED,
    MARGIN,
    assert_each_call_was_made_once,
    exported,
    logged_calls,
    require,
    status,
    unavailable,
    wait_for,
    waiting_simulators,
    write_study,
)


@pytest.fixture
def hosts():
    require("ip")
    if os.geteuid() != 0:
        unavailable("only root can make network namespaces")
    with contextlib.closing(Hosts("head", "node", "login")) as hosts:
        try:
            hosts.build()
        except subprocess.CalledProcessError:
            unavailable("this container may not make network namespaces")
        yield hosts


def test_a_study_rides_out_a_firewall_and_a_cut_link_with_no_call_repeated(hosts, tmp_path):
    cluster = '[cluster]\nkind = "slurm"\nworkers = 2\ninterface = "eth0"\nports = [20000, 20001]'
    hosts.block("head", 20000, 20001)
    study = write_study(tmp_path, GATED, MARGIN + cluster)
    slurm = StandInSlurm(tmp_path / "slurm", shlex.join(hosts.on("node")))
    # The least that Dask allows before it gives up a silent connection. It usually waits 30 s.
    environment = os.environ | {"PATH": slurm.path, "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}
    mrm = [sys.executable, "-m", "mrm_dist"]
    process = subprocess.Popen([*hosts.on("head"), *mrm, "run", study], env=environment)
    try:
        waiting_simulators(tmp_path)
        wait_for(lambda: status(study)["workers"] == 2)
        (contact,) = tmp_path.rglob("contact.json")
        assert f"tls://{hosts.addresses['head']}:20000" in contact.read_text()
        listening = subprocess.check_output([*hosts.on("node"), "ss", "-Htln"], text=True)
        assert {line.split()[3][-5:] for line in listening.splitlines()} == {"20000", "20001"}
        hosts.cut("head")
        (tmp_path / "go").touch()
        wait_for(lambda: not (status(study)["workers"] or status(study)["running"]))
        shown = subprocess.check_output([*hosts.on("login"), *mrm, "status", study, "--json"])
        assert json.loads(shown)["state"] == "running"
        assert 10 <= json.loads(shown)["calls"] == len(logged_calls(tmp_path)) < 30
        hosts.restore("head")
        assert process.wait() == 0
        wait_for(lambda: not slurm.running())
    finally:
        process.kill()
        process.wait()
        slurm.close()
    assert_each_call_was_made_once(study)
    assert ({row["host"] for row in exported(study)}, slurm.submitted()) == ({"node"}, 2)
