"""Reaching the cluster that a plan names, and closing whatever was opened for it."""

import contextlib
from collections.abc import Iterator

from distributed import Client

from mrm_dist.coordinator.dask_workers import DaskWorkers
from mrm_dist.coordinator.local import default_workers, local_client
from mrm_dist.coordinator.plan import Plan
from mrm_dist.errors import MrmError
from mrm_dist.simulator import Simulator


@contextlib.contextmanager
def dask_workers(plan: Plan, simulator: Simulator) -> Iterator[DaskWorkers]:
    limit, threads = plan.cluster.workers, simulator.cores
    with contextlib.ExitStack() as stack:
        if plan.client is None:
            limit, threads = limit or default_workers(simulator.cores), 1
            client = stack.enter_context(local_client(limit))
        elif isinstance(plan.client, str):
            client = stack.enter_context(_connect(plan.client))
        else:
            client = plan.client
        yield stack.enter_context(
            contextlib.closing(DaskWorkers(client, simulator, limit, threads))
        )


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise MrmError(f"cannot reach a Dask scheduler at {address}: {error}") from None
