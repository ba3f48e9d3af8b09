"""What can befall a running study."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.faults.trial import LEASE, Trial, wait_for
from benchmarks.rigs.forking import Forked
from benchmarks.rigs.locks import without_locks
from mrm_dist import Study
from mrm_dist.store.paths import spool_of
from mrm_dist.store.spool import ASIDE

Fault = Callable[[Trial], None]


def killed_coordinator(trial: Trial) -> None:
    trial.coordinator.kill()
    trial.await_end(-signal.SIGKILL)


def closed_terminal(trial: Trial) -> None:
    os.killpg(trial.coordinator.pid, signal.SIGHUP)
    trial.await_end(-signal.SIGHUP)


def frozen_coordinator(trial: Trial) -> None:
    frozen, trial.coordinator = trial.coordinator, None
    frozen.send_signal(signal.SIGSTOP)
    time.sleep(LEASE)
    trial.make_progress()
    frozen.send_signal(signal.SIGCONT)
    assert frozen.wait() == 1, "a coordinator went on without the lease"


def hand_over(trial: Trial) -> None:
    killed_coordinator(trial)
    trial.coordinator = trial.launch(MRM_JOB_END=str(time.time() + 8))
    trial.await_end(0)


def second_run_with_a_wrong_clock(trial: Trial) -> None:
    rival = trial.launch(ahead=trial.rng.choice([-3600, 3600]))
    assert (rival.wait(), "is being run by" in trial.said_by(rival)) == (1, True)


def results_told_again(trial: Trial) -> None:
    killed_coordinator(trial)
    before = trial.check()
    chosen = trial.rng.sample(sorted(trial.stored), min(before, 3))
    teller = Forked(_tell, trial.study, {i: trial.stored[i][1] for i in chosen})
    assert teller.wait() == 0, teller.stderr.read()
    assert trial.check() == before


def held_lock(trial: Trial) -> None:
    holder = Forked(_hold_lock, trial.database, trial.rng.uniform(0.5, 3))
    assert holder.wait() == 0, holder.stderr.read()


def reader_that_sees_no_locks(trial: Trial) -> None:
    before, command = trial.check(), [sys.executable, "-m", "mrm_dist", "status", "--json"]
    shown = subprocess.check_output([*command, trial.study], env=without_locks(trial.home))
    assert json.loads(shown)["state"] == "running"
    assert before <= json.loads(shown)["calls"] <= trial.check()


def deleted_database(trial: Trial) -> None:
    trial.database.unlink()
    trial.await_end(1)
    _restore(trial)


def renamed_folder(trial: Trial) -> None:
    moved, trial.renamed = trial.folder.rename(trial.home / "moved"), True
    trial.await_end(1)
    moved.rename(trial.folder)
    _restore(trial)


def foreign_file_in_the_spool(trial: Trial) -> None:
    spool, point = spool_of(trial.database), trial.rng.choice(sorted(trial.stored))
    name = f"{trial.rng.randbytes(6).hex()}-{point}-{trial.rng.randbytes(6).hex()}-0"
    name += trial.rng.choice([".json", ".part", ".txt"])
    (spool / name).write_text('{"execution": {"values": {"value": -1')
    wait_for((spool / ASIDE / name).exists)


def killed_worker(trial: Trial) -> None:
    workers = trial.latest_worker()[:1]
    trial.killed.update(worker.pid for worker in workers)
    _signal(workers, signal.SIGKILL)
    if trial.dask:
        wait_for(lambda: all(w.poll() for w in trial.dask.workers if w.pid in trial.killed))
        trial.dask.replace_workers()


def cancelled_job(trial: Trial) -> None:
    """The system may then refuse its replacement, or accept it and say that it has not."""
    (trial.slurm.state / trial.rng.choice(["refuse", "time-out"])).touch()
    _end_job(trial, signal.SIGTERM)


def failed_node(trial: Trial) -> None:
    _end_job(trial, signal.SIGKILL)


def suspended_worker(trial: Trial) -> None:
    family = trial.latest_worker()
    _signal(family, signal.SIGSTOP)
    time.sleep(trial.rng.uniform(0.5, 1.5 * LEASE))
    _signal(family, signal.SIGCONT)


def restarted_scheduler(trial: Trial) -> None:
    trial.dask.restart_scheduler()


def cut_link(trial: Trial) -> None:
    trial.dask.relay.cut()
    time.sleep(trial.rng.uniform(0, 1.5 * LEASE))
    trial.dask.relay.restore()


_ANYWHERE = [killed_coordinator, closed_terminal, killed_worker, frozen_coordinator]
_OF_THE_LINK = [restarted_scheduler, cut_link, suspended_worker]
_OF_THE_FILES = [
    held_lock,
    results_told_again,
    reader_that_sees_no_locks,
    second_run_with_a_wrong_clock,
    foreign_file_in_the_spool,
    deleted_database,
    renamed_folder,
]
KINDS: dict[str, list[Fault]] = {
    "dask": [*_ANYWHERE, *_OF_THE_LINK, *_OF_THE_FILES],
    "blind": [*_ANYWHERE, *_OF_THE_LINK, deleted_database],
    "local": [*_ANYWHERE, suspended_worker],
    "batch": [*_ANYWHERE, cancelled_job, hand_over, failed_node],
    "shared": [*_ANYWHERE, cancelled_job, hand_over, failed_node, killed_worker, suspended_worker],
}


class Tally(NamedTuple):
    kinds: Counter[str]
    results: int
    repeated: int


def endure(home: Path, site: str, faults: Sequence[Fault], seed: int) -> Tally:
    """Put one study through these faults, in a random order."""
    with contextlib.closing(Trial(home, site, seed)) as trial:
        met: list[str] = []
        try:
            for fault in trial.rng.sample(faults, len(faults)):
                trial.make_progress()
                met.append(fault.__name__)
                fault(trial)
            return Tally(Counter(met), *trial.conclude())
        except AssertionError as error:
            error.add_note(f"in {home}, on the site {site}, after {met[-5:]}")
            raise


def _restore(trial: Trial) -> None:
    (copy,) = trial.home.rglob("*-rescued-*.db")
    copy.replace(trial.database)


def _end_job(trial: Trial, number: int) -> None:
    if job := trial.latest_job():
        trial.killed.update(worker.pid for worker in job.children())
        family = [job, *job.children(recursive=True)]
        _signal(trial.rng.sample(family, len(family)), number)


def _signal(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def _tell(study: Path, values: dict[int, float]) -> None:
    loaded = Study.load(study)
    for point_id, value in values.items():
        loaded.tell(point_id, value)


def _hold_lock(database: Path, seconds: float) -> None:
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM points").fetchall()
        time.sleep(seconds)
