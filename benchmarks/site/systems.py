"""A study on a real batch system, in two jobs of two workers, of which some are killed.

deploy/local-gridengine.sh /tmp/sge python -m benchmarks.site.systems sge
deploy/local-htcondor.sh /tmp/condor python -m benchmarks.site.systems htcondor
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import psutil

from benchmarks.faults.trial import wait_for
from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.store.reader import read

_CALLS, _GATE = 24, 14
# With unknown effects no call can decide another, so none is held and all four workers get one.
_STUDY = """
study = {{ seed = 1 }}
inputs.x = {{ distribution = "normal", mean = 0, std = 1, effect = "unknown" }}
inputs.y = {{ distribution = "normal", mean = 0, std = 1, effect = "unknown" }}
simulator = {{ python = "held.py:g", retries = 0, scratch = "{scratch}" }}
cluster = {{ kind = "{kind}", workers = 4, workers_per_job = 2, host = "127.0.0.1" }}
"""
# From some call on, each says where it runs and waits for the file `go`.
_SIMULATOR = """
import json, os, pathlib, psutil, time
HOME = pathlib.Path({home!r})
def g(x, y):
    with (HOME / "calls").open("a") as log:
        log.write(".")
    if (HOME / "calls").stat().st_size > {gate} and not (HOME / "go").exists():
        place = {{key: os.environ.get(key) for key in ("MRM_JOB", "MRM_SLOT", "SLURMD_NODENAME")}}
        place |= {{"cores": [*os.sched_getaffinity(0)], "worker": psutil.Process().parent().ppid()}}
        (draft := HOME / f"draft-{{os.getpid()}}").write_text(json.dumps(place))
        draft.rename(HOME / f"held-{{os.getpid()}}")
        while not (HOME / "go").exists():
            time.sleep(0.05)
    return x + y + 3
"""
_MRM = [sys.executable, "-m", "mrm_dist"]


def write_study(home: Path, kind: str) -> Path:
    (home / "scratch").mkdir()
    (home / "held.py").write_text(_SIMULATOR.format(home=str(home), gate=_GATE))
    (home / "study.toml").write_text(_STUDY.format(kind=kind, scratch=home / "scratch"))
    return home / "study.toml"


def endure(study: Path, kind: str) -> int:
    """Kill a worker, and then cancel a job. Return how many calls were repeated."""
    home = study.parent
    process = subprocess.Popen([*_MRM, "run", study, f"--calls={_CALLS}"])

    def four_calls(but: Callable[[dict], bool] = lambda _: False) -> list[dict]:
        wait_for(lambda: process.poll() is not None or sum(not but(c) for c in _held(home)) == 4)
        assert process.poll() is None
        _check_places(calls := [call for call in _held(home) if not but(call)])
        return calls

    try:
        killed = four_calls()[0]["worker"]
        before = _results(study)
        (keys,) = home.rglob("keys.pem")
        queue = Queue(kind, keys.parent.name, keys.parent)
        jobs = {job.id for job in queue.jobs()}
        assert str(keys.parent) in psutil.Process(killed).cmdline()
        os.kill(killed, signal.SIGKILL)
        assert {call["MRM_JOB"] for call in four_calls(lambda c: c["worker"] == killed)} == jobs
        queue.cancel([cancelled := min(jobs)])
        four_calls(lambda call: call["MRM_JOB"] == cancelled or call["worker"] == killed)
        (home / "go").touch()
        assert process.wait() == 0
    finally:
        (home / "go").touch()
        process.terminate()
    wait_for(lambda: all(job.state == "over" for job in queue.jobs()))
    assert before.items() < (after := _results(study)).items()
    assert len(after) == _CALLS
    assert all(value == sum(point) + 3 for point, value in after.items())
    return (home / "calls").stat().st_size - _CALLS


def _held(home: Path) -> list[dict]:
    return [json.loads(file.read_text()) for file in home.glob("held-*")]


def _results(study: Path) -> dict[tuple[float, ...], float]:
    with read(study.with_suffix(".db")) as reader:
        assert not reader.points("error")
        return {tuple(record.inputs): record.value for record in reader.points("done")}


def _check_places(calls: list[dict]) -> None:
    assert len({(call["SLURMD_NODENAME"], call["MRM_SLOT"]) for call in calls}) == 4, calls
    cores = defaultdict(list)
    for call in calls:
        cores[call["MRM_JOB"]].append(set(call["cores"]))
    for one, other in cores.values():
        assert one.isdisjoint(other) or len(one | other) == 1, calls


def main(kind: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        study = write_study(Path(name), kind)
        subprocess.run([*_MRM, "check", "--cluster", study], check=True)
        Path(name, "calls").unlink()
        repeated = endure(study, kind)
    print(f"\n{kind}: {_CALLS} results, none lost. 3 calls were killed, and {repeated} repeated.")


if __name__ == "__main__":
    main(sys.argv[1])
