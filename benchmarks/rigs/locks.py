"""Processes whose file locks reach nobody, or are all refused."""

import os
import subprocess
from pathlib import Path


def without_locks(folder: Path, answer: int = 0) -> dict[str, str]:
    """The environment in which every lock gets this errno. The library is built in `folder`."""
    library = folder / "locks.so"
    if not library.exists():
        source = Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return os.environ | {"LD_PRELOAD": str(library), "LOCK_ERRNO": str(answer)}
