"""What many tests share: running the command, and small studies to run it on."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import time

import psutil
import pytest
from click.testing import CliRunner

from mrm_dist.cli import main

# The method's tests should pass with nearly any seed, since other processors choose other points.
SEED = int(os.environ.get("MRM_TEST_SEED", "1"))


def on_most_seeds(is_met, *, of):
    """Whether `is_met(seed)` for a majority of so many seeds. It stops once that is known."""
    votes = []
    while max(votes.count(True), votes.count(False)) <= of // 2:
        votes.append(is_met(SEED + 100 * len(votes)))
    return votes[-1]


def holds(result, p):
    """Whether p is within the bounds, and no further off than twice what the interval allows."""
    low, high = (2 * end - result.estimate for end in result.interval)
    return max(result.lower, low) <= p * 1.0001 and 0.9999 * p <= min(result.upper, high)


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


# From the tenth call on, a call leaves its process id in `pids` and waits for the file `go`.
GATED = """
if len((HERE / 'calls.log').read_text().splitlines()) >= 10 and not (HERE / 'go').exists():
    (HERE / 'pids').mkdir(exist_ok=True)
    (HERE / 'pids' / str(os.getpid())).touch()
    while not (HERE / 'go').exists():
        time.sleep(0.02)
return R - S
"""


def waiting_simulators(folder):
    return wait_for(lambda: [psutil.Process(int(file.name)) for file in folder.glob("pids/*")])


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for_line(process, text):
    said = []
    for line in process.stderr:
        if text in line:
            return line
        said.append(line)
    pytest.fail(f"it ended without saying {text!r}:\n{''.join(said)}")


def assert_each_call_was_made_once(study, budget=30):
    final, log = status(study), logged_calls(study.parent)
    assert (final["state"], final["calls"], final["errors"]) == ("finished", budget, 0)
    assert sorted(log) == sorted(f"{row['R']} {row['S']}" for row in exported(study))
    assert final["lower"] <= MARGIN_P <= final["upper"]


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


def chromium(page, *flags):
    """Its own errands are switched off, and no name resolves, so only the page could ask."""
    quiet = "gpu quic background-networking component-update sync"
    command = [require("chromium"), "--headless", "--no-first-run", *flags]
    command += [f"--disable-{errand}" for errand in quiet.split()]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.with_suffix('')}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    return subprocess.run([*command, page], capture_output=True, text=True, check=True)


def require(program):
    return shutil.which(program) or unavailable(f"needs {program}")
