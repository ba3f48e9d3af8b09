"""`simulator.scratch`: a folder on the worker's own disk, in which its calls run."""

import os
import socket
import string
from collections.abc import Mapping
from pathlib import Path

from mrm_dist.simulator.execution import RunError

KEY = "simulator.scratch"
_LEAST_BYTES = 1 << 20  # With less than this free, a solver's writes may already have failed.


def find_scratch(written: str, study_folder: Path, variables: Mapping[str, str]) -> Path:
    """The folder that `written` names on this host; `RunError` if calls cannot run there."""
    host = socket.gethostname()
    filled = {name: value for name, value in variables.items() if value}
    try:
        expanded = string.Template(written).substitute(filled)
    except KeyError as error:
        raise RunError(
            f"{KEY} is {written!r}, but ${error.args[0]} is not set on {host}; set it for the "
            "workers, or give the path of a folder that every node has"
        ) from None
    folder = study_folder / os.path.expanduser(expanded)  # noqa: PTH111 (it never raises)
    if not os.path.isdir(folder):  # noqa: PTH112 (likewise)
        raise RunError(
            f"{KEY}: there is no folder {folder} on {host}; create it there, or name one that "
            'every node has, such as "/tmp"'
        )
    if not os.access(folder, os.W_OK | os.X_OK):
        raise RunError(f"{KEY}: {folder} is not writable on {host}; name a folder that is")
    if full := lack_of_room(folder):
        raise RunError(full)
    return folder


def lack_of_room(folder: Path) -> str | None:
    """The message for a scratch folder whose disk is full."""
    disk = os.statvfs(folder)
    # A file system that has no limit reports a total of zero.
    no_bytes = disk.f_blocks and disk.f_bavail * disk.f_frsize < _LEAST_BYTES
    if no_bytes or (disk.f_files and not disk.f_favail):
        return (
            f"{KEY}: {folder} is full on {socket.gethostname()}; free some room there, run fewer "
            "workers on each node, or name a larger disk"
        )
    return None
