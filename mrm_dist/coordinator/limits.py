"""What a site rations: open files, and the ports that may be listened on."""

import contextlib
import resource
import socket
from collections.abc import Iterator

from mrm_dist.errors import InputError

AT_ONCE = 32  # workers that are asked to introduce themselves, each over a connection
_SPARE_FILES = 48

Ports = tuple[int, int]  # the first and the last


def files_for(workers: int) -> int:
    """Of a coordinator with its own scheduler, to which each worker has one connection."""
    return workers + 2 * min(workers, AT_ONCE) + _SPARE_FILES


def allow_workers(workers: int) -> None:
    allow_files(files_for(workers), f"{workers} workers")


def allow_files(needed: int, purpose: str) -> None:
    """Raise this process's soft limit on open files, with a margin if the hard one has room."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if most < needed:
        raise InputError(
            f"{purpose} need {needed} open files in one process, but the hard limit on "
            f"{socket.gethostname()} is {hard} (`ulimit -Hn`); ask its administrator to raise "
            "that, or lower cluster.workers"
        )
    if soft != resource.RLIM_INFINITY and soft < most:
        with contextlib.suppress(ValueError, OSError):  # macOS has a further, unstated limit.
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def require_range(ports: Ports | None, workers: int) -> None:
    """For so many workers on one host, which the coordinator may share."""
    if ports and (size := ports[1] - ports[0] + 1) <= workers:
        raise InputError(
            f"cluster.ports is {list(ports)}, which is too few: each of {workers} workers on a "
            f"host needs a port, and so does the coordinator. Widen the range from {size} to at "
            f"least {workers + 1}"
        )


def free_ports(host: str, ports: Ports | None, needed: int) -> list[int]:
    """So many that nothing listens on; with no range, 0 has the system choose."""
    if ports is None:
        return [0] * needed
    found = [port for _, port in zip(range(needed), _free(host, ports), strict=False)]
    if len(found) < needed:
        raise InputError(
            f"cluster.ports is {list(ports)}, but on {socket.gethostname()} only {len(found)} of "
            f"those can be used, and it takes {needed}; the rest are taken or forbidden. Widen "
            "the range, or choose another"
        )
    return found


def _free(host: str, ports: Ports) -> Iterator[int]:
    for port in range(ports[0], ports[1] + 1):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as Dask's own does
            try:
                probe.bind((host, port))
            except OSError:
                continue
        yield port
