import contextlib
import os
import signal

import pytest

from mrm_dist.coordinator.local import local_client
from tests.support import start_mrm


@pytest.fixture
def coordinator():
    """Starts `mrm run`, and ends whatever is left of it after the test."""
    started = []

    def start(study, *flags, **options):
        started.append(start_mrm("run", study, "--workers", 2, *flags, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture(scope="module")
def client():
    with local_client(4) as client:
        yield client
