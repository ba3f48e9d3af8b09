"""For the `--preload` of a user's own Dask scheduler and workers."""

from typing import Any


def dask_setup(node: Any) -> None:
    # Dask opens an HTTP port even with no dashboard, and that port asks for no key.
    node.http_server.stop()
