"""A Dask cluster on this machine: loopback only, and TLS with keys that die with the run."""

import logging
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

PRELOAD = ["mrm_dist.coordinator.preload"]
_LOOPBACK = "127.0.0.1"
NO_DASHBOARD = f"{_LOOPBACK}:0"  # Dask binds an HTTP port regardless, until the preload shuts it.
DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing": False,  # Every call is pinned.
}


def default_workers(cores: int) -> int:
    return max(1, CPU_COUNT // cores)


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A worker only waits for its simulator's process, so beyond one per core they share one."""
    processes = min(workers, max(2, CPU_COUNT))
    with (
        _leaving_the_caller_alone(),
        dask.config.set(DASK_SETTINGS),
        tempfile.TemporaryDirectory(prefix="mrm-dask-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=processes,
            threads_per_worker=math.ceil(workers / processes),
            processes=True,
            host=_LOOPBACK,
            security=True,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": NO_DASHBOARD, "preload": PRELOAD},
            worker_dashboard_address=NO_DASHBOARD,
            preload=PRELOAD,
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _leaving_the_caller_alone() -> Iterator[None]:
    """Keep new processes from running the user's script again, and undo Dask's environment.

    `multiprocessing` skips a main module that is named `__main__`, so scripts need no guard.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    names = dask.config.get("distributed.nanny.pre-spawn-environ")
    before = {name: os.environ.get(name) for name in names}
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
