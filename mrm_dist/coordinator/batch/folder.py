"""A run's private folder: its TLS keys, its scheduler's address, its job script and the logs.

This module imports no Dask, since every run looks here for what a killed one left behind.
"""

import contextlib
import json
import logging
import re
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.batch_systems.systems import SYSTEMS
from mrm_dist.store.paths import jobs_folder_of, spool_of
from mrm_dist.store.spool import Spool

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

    @property
    def endings(self) -> Path:
        """Each job leaves a file here as it ends, which spares the batch system a question."""
        return self.path / "ended"

    def create(self, keys: str) -> None:
        self.path.parent.mkdir(exist_ok=True)
        self.path.mkdir(mode=0o700)
        self.endings.mkdir()
        self.keys.touch(mode=0o600)
        self.keys.write_text(keys)

    def announce(self, **contact: Any) -> None:
        self._contact.write_text(json.dumps(contact))

    def contact(self) -> dict[str, Any]:
        return dict(json.loads(self._contact.read_text()))

    def cancel_jobs(self, spared: Collection[str]) -> None:
        """All of the run's jobs, but those with these numbers."""
        with contextlib.suppress(OSError, ValueError, KeyError):
            contact = self.contact()
            # A copy of a study's folder has no claim on the original's jobs.
            if contact["kind"] in SYSTEMS and contact["folder"] == str(self.path):
                queue = Queue(contact["kind"], self.path.name, self.path)
                if (jobs := queue.jobs(tries=3)) is None:
                    log.warning("Cannot list the jobs named %s, to cancel them.", self.path.name)
                    return
                live = [job for job in jobs if job.state != "over"]
                queue.cancel([job.id for job in live if job.number not in spared])
                if any(job.number in spared for job in live):
                    return
            self.forget_jobs()

    def forget_jobs(self) -> None:
        """No later run need look for them."""
        self._contact.unlink(missing_ok=True)

    def note_ending(self, job: str, reason: str) -> None:
        if job:
            with contextlib.suppress(OSError):
                draft = self.path / f".ended-{job}"
                draft.write_text(reason)
                draft.replace(self.endings / job)

    def take_endings(self) -> dict[str, str]:
        """The jobs that have ended since the last look, with the reason if they gave one."""
        found = {}
        with contextlib.suppress(OSError):
            for file in self.endings.iterdir():
                found[file.name] = file.read_text(errors="replace")[:2000]
                file.unlink()
        return found

    def end_of_log(self, job: str) -> str:
        """Every batch system puts the job's id, and any index, in the names of its output files."""
        pattern = r"(?<!\d){}(?!\d)".format(r"\D".join(re.findall(r"\d+", job)))
        files = [
            file
            for file in sorted(self.path.glob("*"))
            if re.search(pattern, file.name.replace(self.path.name, ""))
        ]
        return "".join(file.read_text(errors="replace")[-2000:] for file in files)


def clear_earlier_runs(database: Path) -> None:
    """Jobs of a coordinator that was killed can never join another, but they finish their calls."""
    folders = sorted(jobs_folder_of(database).glob("mrm*/"), key=lambda path: path.stat().st_mtime)
    spared = {
        owner.details.get("job", "") for owner in Spool(spool_of(database)).running().values()
    }
    for folder in map(RunFolder, folders):
        folder.keys.unlink(missing_ok=True)
        folder.cancel_jobs(spared)
    for path in folders[:-_LOGS_KEPT]:
        shutil.rmtree(path, ignore_errors=True)
