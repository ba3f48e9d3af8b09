"""The scheduler of a run that spans hosts, and the address at which its workers find it."""

import contextlib
import ipaddress
import logging
import socket
from collections.abc import Iterator

from distributed import Client
from distributed.utils import get_ip_interface

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.plan import Cluster
from mrm_dist.coordinator.pool.link import address_of
from mrm_dist.coordinator.pool.scheduler import new_keys, own_scheduler
from mrm_dist.errors import InputError
from mrm_dist.simulator import Simulator

log = logging.getLogger("mrm_dist")


@contextlib.contextmanager
def listening(
    cluster: Cluster, folder: RunFolder, crew: int, simulator: Simulator
) -> Iterator[Client]:
    """Start a scheduler with fresh keys, and destroy them at the end. A job has `crew` workers."""
    with own_scheduler(_own_address(cluster), keys := new_keys(), cluster.ports) as client:
        try:
            folder.create(keys)
            folder.announce(
                address=address_of(client),
                interface=cluster.interface,
                ports=cluster.ports,
                workers=crew,
                cores=simulator.tasks * simulator.cores,
                kind=cluster.kind,
                folder=str(folder.path),
            )
            yield client
        finally:
            folder.keys.unlink(missing_ok=True)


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
