"""A run's private folder: its TLS keys, its scheduler's address, its job script and the logs.

This module imports no Dask, since every run looks here for what a killed one left behind.
"""

import contextlib
import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrm_dist.coordinator.batch.systems import SYSTEMS
from mrm_dist.store.paths import jobs_folder_of

log = logging.getLogger("mrm_dist")

_LOGS_KEPT = 20  # runs


@dataclass(frozen=True)
class RunFolder:
    path: Path  # Its name is the tag of the run's jobs.

    @property
    def keys(self) -> Path:
        """One file holds the private key and its certificate, which is also the authority."""
        return self.path / "keys.pem"

    @property
    def _contact(self) -> Path:
        return self.path / "contact.json"

    def create(self, keys: str) -> None:
        self.path.parent.mkdir(exist_ok=True)
        self.path.mkdir(mode=0o700)
        self.keys.touch(mode=0o600)
        self.keys.write_text(keys)

    def announce(self, **contact: Any) -> None:
        self._contact.write_text(json.dumps(contact))

    def contact(self) -> dict[str, Any]:
        return dict(json.loads(self._contact.read_text()))

    def close(self) -> None:
        """Cancel the run's jobs and destroy its keys. The logs stay."""
        self.keys.unlink(missing_ok=True)
        with contextlib.suppress(OSError, ValueError):
            contact = self.contact()
            # A copy of a study's folder has no claim on the original's jobs.
            if contact["kind"] in SYSTEMS and contact["folder"] == str(self.path):
                system = SYSTEMS[contact["kind"]]
                if (jobs := system.jobs(self.path.name)) is None:
                    log.warning("Cannot list the jobs named %s, to cancel them.", self.path.name)
                    return
                system.cancel([job for job, state in jobs.items() if state != "over"])
            self._contact.unlink()

    def end_of_log(self, job: str) -> str:
        """Every batch system puts the job's id in the names of its output files."""
        files = sorted(self.path.glob(f"*[!0-9]{job}*"))
        return "".join(file.read_text(errors="replace")[-2000:] for file in files)


def clear_earlier_runs(database: Path) -> None:
    """Jobs queued by a coordinator that was killed can never join another."""
    folders = sorted(jobs_folder_of(database).glob("mrm*/"), key=lambda path: path.stat().st_mtime)
    for path in folders:
        RunFolder(path).close()
    for path in folders[:-_LOGS_KEPT]:
        shutil.rmtree(path, ignore_errors=True)
