"""The scheduler and the workers of a run that spans hosts. Every port they open asks for a key."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import tempfile
from collections.abc import Iterator

import dask.config
from distributed import Client, LocalCluster, Security, Worker
from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip, get_ip_interface

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.local import DASK_SETTINGS, NO_DASHBOARD, PRELOAD
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.errors import InputError

log = logging.getLogger("mrm_dist")


@contextlib.contextmanager
def listening(cluster: Cluster, folder: RunFolder) -> Iterator[Client]:
    """Start a scheduler with fresh keys. At the end no job, and no key, is left."""
    host, keys = _own_address(cluster), Security.temporary()
    folder.create(keys.tls_client_key + keys.tls_client_cert)
    with (
        contextlib.closing(folder),
        dask.config.set(DASK_SETTINGS),
        LocalCluster(
            n_workers=0,
            host=host,
            security=security_of(folder),
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": NO_DASHBOARD, "preload": PRELOAD},
            silence_logs=logging.CRITICAL,
        ) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        folder.announce(
            address=scheduler.scheduler_address,
            interface=cluster.interface,
            kind=cluster.kind,
            folder=str(folder.path),
        )
        yield client


def serve(folder: RunFolder) -> None:
    """Be a worker for one call at a time, until the scheduler goes."""
    contact = folder.contact()
    # Left to itself, Dask would listen on every interface.
    host = None if contact["interface"] else get_ip(get_address_host(contact["address"]))

    async def work(scratch: str) -> None:
        async with Worker(
            contact["address"],
            host=host,
            interface=contact["interface"],
            security=security_of(folder),
            nthreads=1,
            memory_limit=0,
            death_timeout=60,
            local_directory=scratch,
            dashboard=False,
            dashboard_address=NO_DASHBOARD,
            preload=PRELOAD,
        ) as worker:
            await worker.finished()

    with dask.config.set(DASK_SETTINGS), tempfile.TemporaryDirectory(prefix="mrm-dask-") as scratch:
        asyncio.run(work(scratch))


def security_of(folder: RunFolder) -> Security:
    keys = str(folder.keys)
    files = {f"tls_{role}_cert": keys for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=keys, **files)


def _own_address(cluster: Cluster) -> str:
    if cluster.host is not None:
        if not is_this_host(cluster.host):
            raise InputError(f"cluster.host is {cluster.host!r}, which is no address of this host")
        return cluster.host
    if cluster.interface is not None:
        try:
            return str(get_ip_interface(cluster.interface))
        except ValueError as error:
            raise InputError(f"cluster.interface: {error}; or set cluster.host as well") from None
    name = socket.gethostname()
    if not is_this_host(name):
        raise InputError(f"this host's name, {name}, gives no address of it; set cluster.interface")
    if ipaddress.ip_address(socket.gethostbyname(name)).is_loopback:
        log.warning("Other hosts cannot reach %s, a loopback name; set cluster.interface.", name)
    return name


def is_this_host(name: str) -> bool:
    try:
        with socket.socket() as probe:
            probe.bind((name, 0))
    except (OSError, TypeError):
        return False
    return True
