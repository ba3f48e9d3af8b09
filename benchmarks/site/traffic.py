"""System calls on the study's folder, which on a cluster would each reach a file server.

Set MRM_EARLIER to a checkout of an earlier release, to have that measured too.
"""

import contextlib
import fcntl
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.rigs.slurm import StandInSlurm
from benchmarks.site.study import write_study
from benchmarks.tables import header, row

_WORKERS, _CALLS, _MINUTE = 4, 30, 60
_TRACED = "%file,read,write,pread64,pwrite64,fsync,fdatasync,close,getdents64,fcntl,fstat,flock"
_COMMAND = 'command = ["awk", "-f", "deck.awk"]\ntemplates = ["deck.awk"]\n'
_DECK = 'BEGIN { system("%s"); printf "%%.17g\\n", 5 + ({{x}}) + ({{y}}) + ({{z}}) }\n'
_PLACES = {"run folders": r"\.runs", "spool": r"\.spool", "lease": r"\.lease", "database": r"\.db"}


def files() -> None:
    """Four workers make short calls, and then each is in a long call while nothing happens."""
    cases = [("now", "", False), ("now, with `scratch`", "", True)]
    if earlier := os.environ.get("MRM_EARLIER"):
        cases.insert(0, ("earlier", earlier, False))
    header("version", "for each", *_PLACES, "other", "all")
    with ThreadPoolExecutor() as pool:  # side by side, so that the machine is as busy for each
        found = pool.map(lambda case: _count(*case[1:]), cases)
    for (title, *_), both in zip(cases, found, strict=True):
        for unit, counts in zip(("call", "idle minute"), both, strict=True):
            cells = [*(counts[place] for place in (*_PLACES, "other")), counts.total()]
            row(title, unit, *(f"{cell:.0f}" for cell in cells))


def _count(checkout: str, scratch: bool) -> tuple[Counter[str], Counter[str]]:
    with tempfile.TemporaryDirectory() as name:
        folder, log, pause = (Path(name, part) for part in ("study", "calls", "pause"))
        wait = f"echo >>{log}; sleep 0.3; flock --shared {pause} true"
        simulator = _COMMAND + f'scratch = "{name}"' * scratch
        study = write_study(folder, simulator, kind="slurm", workers=_WORKERS)
        (folder / "deck.awk").write_text(_DECK % wait)
        trace = ["strace", "-fy", "-ttt", "-s0", "--seccomp-bpf", f"--trace={_TRACED}", "-otrace"]
        command = [
            *trace,
            sys.executable,
            "-m",
            "mrm_dist",
            "run",
            study,
            f"--calls={2 * _CALLS + 3 * _WORKERS}",
        ]
        log.touch()

        def reach(calls: int) -> tuple[float, int]:
            while log.stat().st_size < calls:
                assert process.poll() is None
                time.sleep(0.02)
            return time.time(), log.stat().st_size

        with (
            contextlib.closing(StandInSlurm(Path(name, "slurm"))) as slurm,
            subprocess.Popen(
                command,
                cwd=name,
                env=os.environ | {"PATH": slurm.path, "PYTHONPATH": checkout},
                stdout=subprocess.DEVNULL,
            ) as process,
        ):
            (start, first), (end, last) = reach(_CALLS), reach(2 * _CALLS)
            with pause.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                time.sleep(15 + _MINUTE)
                woken = time.time()
        events = _events(Path(name, "trace"), folder)
    busy = Counter(place for moment, place in events if start <= moment < end)
    idle = Counter(place for moment, place in events if woken - _MINUTE <= moment < woken)
    return Counter({place: count / (last - first) for place, count in busy.items()}), idle


def _events(trace: Path, folder: Path) -> list[tuple[float, str]]:
    """The time and the place of each system call that names the folder, or a file that is in it."""
    events = []
    for line in trace.read_text(errors="replace").splitlines():
        # The working folder has no bearing on an absolute path.
        _, moment, call = re.sub(r'AT_FDCWD<[^>]*>, "/', '"/', line).split(maxsplit=2)
        if str(folder) in call and not call.startswith("<..."):
            places = (place for place, pattern in _PLACES.items() if re.search(pattern, call))
            events.append((float(moment), next(places, "other")))
    return events
