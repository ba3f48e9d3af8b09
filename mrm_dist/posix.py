"""mrm-dist needs POSIX processes, signals and locks."""

import sys
from importlib.util import find_spec

from mrm_dist.errors import MrmError


def require_posix() -> None:
    if sys.platform == "win32" or find_spec("fcntl") is None:
        raise MrmError(
            "mrm-dist does not run on Windows itself. Install and run it inside WSL, the Windows "
            "Subsystem for Linux, which `wsl --install` sets up"
        )
