"""A fresh folder for each execution, perhaps in `simulator.scratch`, and what becomes of it."""

import contextlib
import json
import os
import re
import secrets
import shutil
import socket
import string
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.decks.files import File
from mrm_dist.simulator.execution import RECORD, Execution, RunError, Values

_SCRATCH = "simulator.scratch"
_LEAST_BYTES = 1 << 20  # With less than this free, a solver's writes may already have failed.


def create(label: str, runs: Path | None, private: Path) -> Path:
    """A folder that no execution has had: in `runs` if this host can, or else in `private`."""
    name = f"{re.sub(r'[^A-Za-z0-9_.-]', '_', label)[:40]}-{secrets.token_hex(4)}"
    if runs is not None:
        # Twice, since a worker that is closing may remove an empty `runs` between the two steps.
        for _ in range(2):
            with contextlib.suppress(OSError):
                runs.mkdir(exist_ok=True)
                (runs / name).mkdir()
                return runs / name
    (private / name).mkdir()
    return private / name


def keep(
    folder: Path, runs: Path | None, values: Values, execution: Execution, left_out: Sequence[File]
) -> Path | None:
    """Move `folder` to where it will last, and note in it what was asked and what came of it."""
    record: dict[str, object] = {
        "values": dict(values),
        "value": execution.values.get(LONE_OUTPUT),
        "outputs": execution.values,
        "error": execution.error,
    }
    if left_out:
        record["left_out"] = {file.name: str(file.origin) for file in left_out}
    with contextlib.suppress(OSError):
        (folder / RECORD).write_text(json.dumps(record, indent=2, default=str) + "\n")
    if folder.parent == runs:
        return folder
    if runs is not None:
        with contextlib.suppress(OSError):
            runs.mkdir(exist_ok=True)
            return Path(shutil.move(folder, runs / folder.name))
    with contextlib.suppress(OSError):  # Beside the sandbox's folder, which is soon removed.
        lasting = tempfile.mkdtemp(prefix=f"{folder.name}-mrm-", dir=folder.parent.parent)
        return folder.replace(lasting)
    return None


def find_scratch(written: str, study_folder: Path, variables: Mapping[str, str]) -> Path:
    """The folder that `written` names on this host; `RunError` if calls cannot run there."""
    host = socket.gethostname()
    filled = {name: value for name, value in variables.items() if value}
    try:
        expanded = string.Template(written).substitute(filled)
    except KeyError as error:
        raise RunError(
            f"{_SCRATCH} is {written!r}, but ${error.args[0]} is not set on {host}; set it for the "
            "workers, or give the path of a folder that every node has"
        ) from None
    folder = study_folder / os.path.expanduser(expanded)  # noqa: PTH111 (it never raises)
    if not os.path.isdir(folder):  # noqa: PTH112 (likewise)
        raise RunError(
            f"{_SCRATCH}: there is no folder {folder} on {host}; create it there, or name one that "
            'every node has, such as "/tmp"'
        )
    if not os.access(folder, os.W_OK | os.X_OK):
        raise RunError(f"{_SCRATCH}: {folder} is not writable on {host}; name a folder that is")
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
            f"{_SCRATCH}: {folder} is full on {socket.gethostname()}; free some room there, run "
            "fewer workers on each node, or name a larger disk"
        )
    return None
