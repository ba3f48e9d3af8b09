"""A fresh folder for each execution, and what becomes of it."""

import contextlib
import json
import re
import secrets
import shutil
import tempfile
from pathlib import Path

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.execution import Execution, Values

RECORD = "mrm-call.json"


def create(label: str, runs: Path | None, scratch: Path) -> Path:
    """A folder that no execution has had: in `runs` if this host can, or else in `scratch`."""
    name = f"{re.sub(r'[^A-Za-z0-9_.-]', '_', label)[:40]}-{secrets.token_hex(4)}"
    if runs is not None:
        # Twice, since a worker that is closing may remove an empty `runs` between the two steps.
        for _ in range(2):
            with contextlib.suppress(OSError):
                runs.mkdir(exist_ok=True)
                (runs / name).mkdir()
                return runs / name
    (scratch / name).mkdir()
    return scratch / name


def keep(folder: Path, runs: Path | None, values: Values, execution: Execution) -> Path | None:
    """Move `folder` to where it will last, and note in it what was asked and what came of it."""
    record = {
        "values": dict(values),
        "value": execution.values.get(LONE_OUTPUT),
        "outputs": execution.values,
        "error": execution.error,
    }
    with contextlib.suppress(OSError):
        (folder / RECORD).write_text(json.dumps(record, indent=2, default=str) + "\n")
    if folder.parent == runs:
        return folder
    if runs is not None:
        with contextlib.suppress(OSError):
            runs.mkdir(exist_ok=True)
            return Path(shutil.move(folder, runs / folder.name))
    with contextlib.suppress(OSError):
        return folder.replace(tempfile.mkdtemp(prefix=f"{folder.name}-mrm-"))
    return None


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def remove_if_empty(runs: Path) -> None:
    with contextlib.suppress(OSError):
        runs.rmdir()
