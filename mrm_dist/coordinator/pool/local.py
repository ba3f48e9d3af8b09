"""A Dask cluster on this machine: loopback only, and TLS with keys that die with the run."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator

from dask.system import CPU_COUNT
from distributed import Client

from mrm_dist.coordinator.pool.link import address_of
from mrm_dist.coordinator.pool.scheduler import new_keys, own_scheduler
from mrm_dist.coordinator.worker.process import LOOPBACK
from mrm_dist.errors import MrmError

_SERVE = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from mrm_dist.coordinator.worker.process import serve_locally; serve_locally()"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def default_workers(cores: int) -> int:
    """For calls of so many cores each."""
    return max(1, CPU_COUNT // cores)


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A worker only waits for its simulator's process, so beyond one per core they share one."""
    processes, keys = min(workers, max(2, CPU_COUNT)), new_keys()
    with own_scheduler(LOOPBACK, keys) as client, contextlib.ExitStack() as stack:
        given = {"address": address_of(client), "keys": keys}
        text = json.dumps(given | {"threads": math.ceil(workers / processes)})
        nodes = [stack.enter_context(contextlib.closing(_Node(text))) for _ in range(processes)]
        while len(client.nthreads()) < processes:
            for node in nodes:
                node.raise_if_failing()
            time.sleep(0.02)
        yield client


class _Node:
    """A worker's process, started again if it dies. It leaves by itself when the scheduler does.

    In a session of its own, it is reached neither by Ctrl-C nor by the closing of the terminal.
    """

    def __init__(self, given: str) -> None:
        self._given = given.encode()
        self._deaths = 0
        self._last_words = ""
        self._over = threading.Event()
        threading.Thread(target=self._keep, name="mrm-node", daemon=True).start()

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
