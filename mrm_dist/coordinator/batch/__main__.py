"""What a worker's job runs: python -m mrm_dist.coordinator.batch FOLDER"""

import sys
from pathlib import Path

from mrm_dist.coordinator.batch.folder import RunFolder

if __name__ == "__main__":
    folder = RunFolder(Path(sys.argv[1]))
    try:
        keys, contact = folder.keys.read_text(), folder.contact()
    except OSError:
        sys.exit(
            f"There are no keys in {folder.path}: its run is over, or this host cannot see it."
        )
    from mrm_dist.coordinator.batch.network import serve_in_job  # Dask is slow to import.

    serve_in_job(contact, keys, folder.keys.exists)
