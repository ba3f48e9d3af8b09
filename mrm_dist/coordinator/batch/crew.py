"""The workers of one job: a process each, on cores of its own, started again if it is killed.

They are forks of one process, so a full node reads Python's libraries from the file server once.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip, get_ip_interface

from mrm_dist.coordinator.limits import free_ports
from mrm_dist.coordinator.worker.hardware import pin, shares_of_cores
from mrm_dist.coordinator.worker.process import answers, serve
from mrm_dist.errors import MrmError

_PATIENCE = 30.0  # seconds for the coordinator to answer, so that a firewall shows within a minute
_SHORT_LIFE = 10.0  # seconds
_MOST_SHORT_LIVES = 5  # in a row
_LEAVING = 5.0  # seconds that the workers get to end their calls


@dataclass(eq=False)
class _Post:
    cores: Sequence[int]
    process: BaseProcess | None = None
    began: float = 0.0
    short_lives: int = 0


def run_crew(contact: Mapping[str, Any], keys: str, wanted: Callable[[], bool]) -> None:
    """Return when the last worker has left."""
    address, size, ports = contact["address"], contact.get("workers", 1), contact.get("ports")
    host = _own_address(address, contact["interface"])
    if not answers(address, _PATIENCE, wanted):
        raise MrmError(
            f"{socket.gethostname()} ({host}) cannot connect to the coordinator at {address}. "
            "Unless that has ended, a firewall or the route is in the way: set cluster.ports to "
            "a range that is open, or cluster.interface to the nodes' own network"
        )
    free_ports(host, ports, size)
    work = partial(serve, address, keys, wanted, host=host, ports=ports, nthreads=1)
    posts = [_Post(cores) for cores in shares_of_cores(size, contact.get("cores", 1))]
    try:
        _keep_filled(posts, work, wanted)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        processes = [post.process for post in posts if post.process]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _LEAVING
        for process in processes:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()


def _own_address(coordinator: str, interface: str | None) -> str:
    """Left to itself, Dask would listen on every interface."""
    try:
        return str(
            get_ip_interface(interface) if interface else get_ip(get_address_host(coordinator))
        )
    except ValueError as error:
        raise MrmError(f"cluster.interface, on {socket.gethostname()}: {error}") from None


def _keep_filled(posts: list[_Post], work: Callable[[], None], wanted: Callable[[], bool]) -> None:
    while posts:
        for post in posts:
            if post.process is None:
                fork = multiprocessing.get_context("fork").Process
                process = fork(target=_work, args=(work, post.cores))
                process.start()
                post.process, post.began = process, time.monotonic()
        wait([post.process.sentinel for post in posts if post.process])
        time.sleep(1)  # If the whole job is being ended, its own signal comes meanwhile.
        for post in list(posts):
            if post.process and (status := post.process.exitcode) is not None:
                short = time.monotonic() - post.began < _SHORT_LIFE
                post.process, post.short_lives = None, (post.short_lives + 1) * short
                if status == 0 or post.short_lives >= _MOST_SHORT_LIVES or not wanted():
                    posts.remove(post)


def _work(work: Callable[[], None], cores: Sequence[int]) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    pin(cores)
    threading.Thread(target=_end_with_the_job, daemon=True).start()
    work()


def _end_with_the_job() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
