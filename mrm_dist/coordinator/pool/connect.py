"""Reaching the cluster that a plan names, and closing whatever was opened for it."""

import contextlib
import logging
from collections.abc import Iterator

from distributed import Client, Security
from distributed.utils import silence_logging_cmgr

from mrm_dist.coordinator.batch.allocation import allocated_pool
from mrm_dist.coordinator.batch.pool import batch_pool
from mrm_dist.coordinator.plan import Plan, Remote
from mrm_dist.coordinator.pool.calls import CallTracker
from mrm_dist.coordinator.pool.dask_pool import DaskPool
from mrm_dist.coordinator.pool.link import OwnClient
from mrm_dist.coordinator.pool.local import local_client, local_workers
from mrm_dist.errors import MrmError
from mrm_dist.simulator import Simulator


@contextlib.contextmanager
def dask_workers(
    plan: Plan, simulator: Simulator, calls: CallTracker | None = None
) -> Iterator[DaskPool]:
    calls = calls or CallTracker()
    if plan.in_allocation or plan.submits_jobs:
        assert plan.jobs is not None
        source = allocated_pool if plan.in_allocation else batch_pool
        with source(plan.cluster, simulator, calls, plan.jobs) as pool:
            yield pool
        return
    limit, threads = plan.cluster.workers, simulator.cores * simulator.tasks
    cluster: contextlib.AbstractContextManager[Client]
    if plan.client is None:
        limit = local_workers(limit, simulator)
        cluster, threads = local_client(limit, threads, plan.cluster.ports), 1
    else:
        cluster = dask_client(plan.client, limit)
    with (
        cluster as client,
        contextlib.closing(DaskPool(client, simulator, calls, limit, threads)) as pool,
    ):
        yield pool


def dask_client(
    given: Client | Remote | None, workers: int | None
) -> contextlib.AbstractContextManager[Client]:
    """With none given, that of a new cluster on this machine. The caller's own stays open."""
    if given is None:
        return local_client(workers)
    return _connect(given) if isinstance(given, Remote) else contextlib.nullcontext(given)


@contextlib.contextmanager
def _connect(remote: Remote) -> Iterator[Client]:
    """Keys that are not given come from Dask's own configuration."""
    files = {"ca_file": remote.ca_file, "client_cert": remote.cert, "client_key": remote.key}
    given = {f"tls_{name}": file for name, file in files.items() if file}
    try:
        client = OwnClient(
            remote.address, security=Security(**given), timeout=10, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        tls = remote.address.startswith("tls:")
        hint = ". Check --tls-ca-file, --tls-cert and --tls-key" if tls else ""
        raise MrmError(
            f"cannot reach a Dask scheduler at {remote.address}: {error}{hint}"
        ) from None
    with _hushed():
        try:
            yield client
        finally:
            client.hang_up()


@contextlib.contextmanager
def _hushed() -> Iterator[None]:
    """A broken connection is reported in one line, and needs none of Dask's tracebacks."""
    logger, refusal = logging.getLogger("tornado.application"), logging.Filter("nobody")
    logger.addFilter(refusal)
    try:
        with silence_logging_cmgr(logging.CRITICAL):
            yield
    finally:
        logger.removeFilter(refusal)
