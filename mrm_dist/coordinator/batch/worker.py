"""What a worker's job runs: python -m mrm_dist.coordinator.batch.worker FOLDER"""

import sys
from pathlib import Path

from mrm_dist.coordinator.batch.folder import RunFolder
from mrm_dist.coordinator.batch.network import serve

if __name__ == "__main__":
    folder = RunFolder(Path(sys.argv[1]))
    if not folder.keys.exists():
        sys.exit(
            f"There are no keys in {folder.path}: its run is over, or this host cannot see it."
        )
    serve(folder)
