"""A fresh folder for each execution, and what becomes of it."""

import contextlib
import json
import re
import secrets
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.decks.files import File
from mrm_dist.simulator.execution import RECORD, Execution, Values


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


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def remove_if_empty(runs: Path) -> None:
    with contextlib.suppress(OSError):
        runs.rmdir()
