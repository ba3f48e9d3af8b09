import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.support import require, unavailable

SCRIPT = Path(__file__).parents[3] / "deploy" / "local-slurm.sh"


def queue():
    time.sleep(0.1)  # Tests ask again and again.
    listing = ["squeue", "--noheader", "--array", "--format=%i", "--states=PD,R,S,CG,CF"]
    return subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()


def stand_in(folder, monkeypatch, **commands):
    """Shell scripts that answer for a batch system's commands."""
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o700)
    monkeypatch.setenv("PATH", str(folder), prepend=":")


@pytest.fixture(scope="session")
def slurm_conf():
    """A real Slurm of two nodes, on loopback."""
    require("sbatch")
    if os.geteuid() != 0:
        unavailable("Slurm's daemons must run as root")
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as folder:
        subprocess.run([SCRIPT, "start", folder, "2"], check=True)
        try:
            yield f"{folder}/slurm.conf"
        finally:
            subprocess.run([SCRIPT, "stop", folder], check=True)


@pytest.fixture
def slurm(slurm_conf, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_conf)
    yield
    subprocess.run(["scancel", "--partition=main"], check=True)


@pytest.fixture
def folder(tmp_path):
    """Its name would run a command, were it ever read by a shell."""
    (folder := tmp_path / "my study $(touch oops); 'q'").mkdir()
    yield folder
    assert not list(tmp_path.rglob("oops"))
