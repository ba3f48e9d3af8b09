"""The life of a worker's process that mrm-dist has started, on this machine or in a job."""

import asyncio
import contextlib
import json
import os
import random
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

import dask.config
from distributed import Security, Worker
from distributed.comm.addressing import get_address_host_port

from mrm_dist.coordinator.limits import Ports
from mrm_dist.coordinator.worker import task
from mrm_dist.coordinator.worker.errands import accept_errands
from mrm_dist.coordinator.worker.hardware import pin
from mrm_dist.store.beacon import LEASES_OF_PATIENCE, lease_seconds

LOOPBACK = "127.0.0.1"
CALL = "mrm_call"  # the message that starts one
# What a run depends on, whatever the user's own Dask configuration says.
DASK_SETTINGS: dict[str, Any] = {
    "scheduler-address": None,
    "distributed.comm.tls.ciphers": None,
    "distributed.scheduler.active-memory-manager.start": False,  # Workers hold no data.
    "distributed.scheduler.allowed-failures": 0,  # The next worker may get a lost one's address.
    "distributed.scheduler.blocked-handlers": [],
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.work-stealing": False,  # Every call is pinned.
    "distributed.scheduler.worker-ttl": None,  # A suspended job is silent, and comes back.
    "distributed.worker.blocked-handlers": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "1s",
}
_JOINING = 180.0  # seconds allowed for that, since a thousand may come at once
_NEEDLESS = ("find-missing", "shift_counters", "ticks")  # A worker should leave its core alone.


class OwnWorker(Worker):
    """It has one connection, its own to the scheduler, on which TCP itself notices a silence."""

    def __init__(self, address: str, keys: str, ports: Ports | None = None, **options: Any) -> None:
        # In any order, so that the workers of one host seldom try the same port.
        choice = list(range(ports[0], ports[1] + 1)) if ports else [0]
        random.shuffle(choice)
        options |= {"port": choice, "security": security_of(keys), "heartbeat_interval": "30d"}
        super().__init__(address, memory_limit=0, death_timeout=_JOINING, **options)
        # Dask gives a first try a fifth of this. Workers that gave up sooner, and tried again,
        # would keep the scheduler busy with handshakes that nobody completes.
        self.connection_args = {**self.connection_args, "timeout": 5 * _JOINING}
        for chore in _NEEDLESS:
            self.periodic_callbacks.pop(chore, None)
        accept_errands(self)
        self.stream_handlers[CALL] = self._begin_call

    def _begin_call(self, given: bytes) -> None:
        threading.Thread(target=task.execute_directly, args=(self, given), daemon=True).start()

    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Dask would open this port even with no dashboard, and it asks for no key."""


def security_of(keys: str) -> Security:
    """Dask takes a text of several lines for a file's content."""
    key, begin, certificate = keys.partition("-----BEGIN CERTIFICATE")
    parts = {"key": key, "cert": begin + certificate}
    roles = ("client", "scheduler", "worker")
    given = {f"tls_{role}_{part}": text for role in roles for part, text in parts.items()}
    return Security(require_encryption=True, tls_ca_file=parts["cert"], **given)


def serve(address: str, keys: str, wanted: Callable[[], bool], **options: Any) -> NoReturn:
    """Take calls until the scheduler goes, finish those that are running, and exit.

    For as long as `wanted` holds, a scheduler that is only out of reach is joined again.
    """
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=_leave_now).start())
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(_work(address, keys, options))
        task.wait_for_calls()
        patience = LEASES_OF_PATIENCE * lease_seconds()
        while wanted() and answers(address, patience, wanted):
            with contextlib.suppress(OSError, RuntimeError):  # It has gone again.
                asyncio.run(_work(address, keys, options))
            task.wait_for_calls()
    task.retire_all(end_calls=False)
    os._exit(0)


def serve_locally() -> NoReturn:
    """The keys come through standard input, so that they are never in a file."""
    given = json.load(sys.stdin)
    address = given.pop("address")
    pin(given.pop("cores"))
    if answers(address, _JOINING, lambda: True):
        serve(address, given.pop("keys"), lambda: False, host=LOOPBACK, **given)
    sys.exit(f"The coordinator at {address} has gone.")


async def _work(address: str, keys: str, options: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory(prefix="mrm-dask-") as folder:
        async with OwnWorker(address, keys, local_directory=folder, **options) as worker:
            await worker.finished()


def answers(address: str, seconds: float, wanted: Callable[[], bool]) -> bool:
    """A refusal comes from the scheduler's own host, and so means that the scheduler has gone."""
    deadline = time.monotonic() + seconds
    while wanted() and time.monotonic() < deadline:
        try:
            with socket.create_connection(get_address_host_port(address), timeout=2):
                return True
        except ConnectionRefusedError:
            break
        except OSError:
            time.sleep(1)
    return False


def _leave_now() -> NoReturn:
    """Ending the calls removes their beacons, so that nobody waits for them."""
    task.retire_all(end_calls=True)
    time.sleep(0.1)
    os._exit(128 + signal.SIGTERM)
