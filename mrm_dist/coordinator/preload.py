"""What Dask runs in each process of a cluster that mrm-dist starts."""

import os
from typing import Any

from distributed import Worker


def dask_setup(node: Any) -> None:
    # Dask opens an HTTP port even with no dashboard, and that port asks for no key.
    node.http_server.stop()
    if isinstance(node, Worker) and node.nanny:
        # Ctrl-C goes to the terminal's whole process group, but running calls are to finish.
        os.setpgid(0, 0)
