"""mrm-dist needs POSIX processes, signals and locks."""

import importlib
import sys

from mrm_dist.errors import MrmError


def require_posix() -> None:
    if sys.platform == "win32" or not _has("fcntl"):
        raise MrmError(
            "mrm-dist does not run on Windows itself. Install and run it inside WSL, the Windows "
            "Subsystem for Linux, which `wsl --install` sets up"
        )


def _has(module: str) -> bool:
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True
