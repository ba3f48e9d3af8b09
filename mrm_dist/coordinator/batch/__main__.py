"""What a worker's job runs: python -m mrm_dist.coordinator.batch FOLDER"""

import os
import signal
import sys
from pathlib import Path

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.worker.walltime import JOB
from mrm_dist.errors import MrmError


def main(folder: RunFolder) -> None:
    try:
        keys, contact = folder.keys.read_text(), folder.contact()
    except OSError:
        raise MrmError(
            f"There are no keys in {folder.path}: its run is over, or this host cannot see it."
        ) from None
    from mrm_dist.coordinator.batch.crew import run_crew  # Dask is slow to import.

    run_crew(contact, keys, folder.keys.exists)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    folder, reason = RunFolder(Path(sys.argv[1])), ""
    try:
        main(folder)
    except MrmError as error:
        sys.exit(reason := str(error))
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        folder.note_ending(os.environ.get(JOB, ""), reason)
