"""A Dask cluster on this machine: loopback only, and TLS with keys that die with the run."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client

from mrm_dist.coordinator.limits import Ports, allow_files, files_for, free_ports
from mrm_dist.coordinator.pool.link import address_of
from mrm_dist.coordinator.pool.scheduler import new_keys, own_scheduler
from mrm_dist.coordinator.worker.hardware import Gpus, shares_of_cores
from mrm_dist.coordinator.worker.process import LOOPBACK
from mrm_dist.errors import InputError, MrmError
from mrm_dist.simulator import RunError, Simulator

_SERVE = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from mrm_dist.coordinator.worker.process import serve_locally; serve_locally()"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_FILES_OF_A_CALL = 6


def local_workers(asked: int | None, simulator: Simulator) -> int:
    """By default, as many as this machine has cores and GPUs for."""
    try:
        simulator.scratch_here()
    except RunError as error:
        raise InputError(str(error)) from None
    workers = asked or max(1, CPU_COUNT // (simulator.cores * simulator.tasks))
    if not simulator.gpus:
        return workers
    gpus = len(Gpus.visible().devices)
    if gpus < (asked or 1) * simulator.gpus:
        raise InputError(
            f"simulator.gpus is {simulator.gpus}, so {asked or 1} at once need "
            f"{(asked or 1) * simulator.gpus}, but this machine shows {gpus}; run fewer workers, "
            "or list the GPUs in CUDA_VISIBLE_DEVICES"
        )
    return min(workers, gpus // simulator.gpus)


@contextlib.contextmanager
def local_client(
    workers: int | None, cores: int = 1, ports: Ports | None = None
) -> Iterator[Client]:
    """A worker only waits for its simulator's process, so beyond one per core they share one."""
    workers = workers or CPU_COUNT
    processes, keys = min(workers, max(2, CPU_COUNT)), new_keys()
    threads = [len(range(first, workers, processes)) for first in range(processes)]
    # The workers' processes inherit the limit.
    needed = max(files_for(processes) + 2 * processes, files_for(1) + _FILES_OF_A_CALL * threads[0])
    allow_files(needed, f"{workers} workers on this machine")
    free_ports(LOOPBACK, ports, processes + 1)
    with own_scheduler(LOOPBACK, keys, ports) as client, contextlib.ExitStack() as stack:
        given = {"address": address_of(client), "keys": keys, "ports": ports}
        started = [
            stack.enter_context(contextlib.closing(_Process(given | {"nthreads": n, "cores": own})))
            for n, own in zip(threads, shares_of_cores(workers, cores), strict=False)
        ]
        while len(client.nthreads()) < processes:
            for process in started:
                process.raise_if_failing()
            time.sleep(0.02)
        yield client


class _Process:
    """A worker's process, started again if it dies. It leaves by itself when the scheduler does.

    In a session of its own, it is reached neither by Ctrl-C nor by the closing of the terminal.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = json.dumps(given).encode()
        self._deaths = 0
        self._last_words = ""
        self._over = threading.Event()
        threading.Thread(target=self._keep, name="mrm-worker", daemon=True).start()

    def close(self) -> None:
        self._over.set()

    def raise_if_failing(self) -> None:
        if self._deaths >= 3:
            raise MrmError.quoting("a local worker does not start", self._last_words, None)

    def _keep(self) -> None:
        while not self._over.is_set():
            try:
                self._last_words = self._live()
            except OSError as error:
                self._last_words = str(error)
            self._deaths += 1
            self._over.wait(0.2)

    def _live(self) -> str:
        with tempfile.TemporaryFile() as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env={"PYTHONHASHSEED": "0"} | os.environ | _ONE_THREAD,
                start_new_session=True,
            )
            process.communicate(self._given)
            output.seek(max(output.tell() - 2000, 0))
            return output.read().decode(errors="replace")
