import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import require, unavailable

SCRIPT = Path(__file__).parents[2] / "deploy" / "local-slurm.sh"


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
