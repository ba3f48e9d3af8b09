"""A job's workers in one process, so that a small machine can hold a thousand.

python -m benchmarks.rigs.crowd RUN_FOLDER

A call runs `solver.py:g` in its worker's thread, since a process for each would take gigabytes.
"""

import asyncio
import contextlib
import logging
import os
import runpy
import signal
import sys
import tempfile
from pathlib import Path

import dask.config

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.limits import allow_files
from mrm_dist.coordinator.worker import task
from mrm_dist.coordinator.worker.process import DASK_SETTINGS, LOOPBACK, OwnWorker
from mrm_dist.simulator import Execution, call_here

# In place of the job's own last line. `mrm_ended` is a folder inside the run's.
PROLOGUE = (
    f"PYTHONPATH={Path(__file__).parents[2]} "
    f'exec {sys.executable} -m benchmarks.rigs.crowd "$(dirname "$mrm_ended")"'
)


class _InThread:
    def __init__(self, *_: object) -> None:
        self._function = runpy.run_path("solver.py")["g"]

    def run(self, values: dict[str, float], *_: object) -> Execution:
        return call_here(self._function, values, ["value"])

    def close(self) -> None:
        pass


async def _work(address: str, keys: str, size: int) -> None:
    async with contextlib.AsyncExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mrm-crowd-"))
        workers = [
            OwnWorker(
                address, keys, host=LOOPBACK, nthreads=1, local_directory=f"{folder}/{number}"
            )
            for number in range(size)
        ]
        await asyncio.gather(*workers)
        for worker in workers:
            await worker.finished()


def main(folder: RunFolder) -> None:
    contact = folder.contact()
    allow_files(12 * contact["workers"] + 100, "these workers")
    logging.disable(logging.CRITICAL)
    task.Runner = _InThread
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(_work(contact["address"], folder.keys.read_text(), contact["workers"]))
    task.retire_all(end_calls=True)
    os._exit(0)


if __name__ == "__main__":
    main(RunFolder(Path(sys.argv[1])))
