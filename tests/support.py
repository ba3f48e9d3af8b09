"""What many tests share: running the command, and small studies to run it on."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

from mrm_dist.cli import main

MARGIN = """
[study]
seed = 1
strategy = "uniform"

[inputs.R]
distribution = "normal"
mean = 5
std = 1
effect = "increases"

[inputs.S]
distribution = "normal"
mean = 2
std = 1
effect = "decreases"

[stop]
calls = 30

[simulator]
python = "sim.py:g"
"""
MARGIN_P = 0.016947426762344633  # P(R - S <= 0)


def write_study(folder, body="return R - S", text=MARGIN):
    """A study whose simulator logs each call in `calls.log`, and then runs the lines of `body`."""
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    (folder / "sim.py").write_text(
        "import os, pathlib, signal, time\n"
        f"HERE = pathlib.Path({str(folder)!r})\n"
        "def g(R, S):\n"
        "    with (HERE / 'calls.log').open('a') as log:\n"
        "        print(R, S, file=log)\n" + lines
    )
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def logged_calls(folder):
    log = folder / "calls.log"
    return log.read_text().splitlines() if log.exists() else []


def mrm(*arguments):
    """The command in this process, which is quick. It gives `exit_code`, `stdout`, `stderr`."""
    return CliRunner().invoke(main, [str(item) for item in arguments], catch_exceptions=False)


def start_mrm(*arguments, **options):
    """The command in a process group of its own, for tests that send signals."""
    command = [sys.executable, "-m", "mrm_dist", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **(pipes | options))


def status(study):
    done = mrm("status", study, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def exported(study, *flags):
    return list(csv.DictReader(io.StringIO(mrm("export", study, *flags).stdout)))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the wait timed out"
        time.sleep(0.02)
    return found


def unavailable(reason):
    """Skip the test, or fail it under MRM_REQUIRE_TOOLS."""
    (pytest.fail if os.environ.get("MRM_REQUIRE_TOOLS") else pytest.skip)(reason)


def require(program):
    return shutil.which(program) or unavailable(f"needs {program}")
