import contextlib
import os

import psutil
import pytest

from benchmarks.rigs.forking import Forked, run_mrm
from mrm_dist.coordinator.pool.local import local_client


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a module's fixtures run in one process, so that each is made only once."""
    for item in items:
        fixtures = (own[-1] for own in item._fixtureinfo.name2fixturedefs.values())
        if any(fixture.scope == "module" for fixture in fixtures):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture
def coordinator(tmp_path):
    """Starts `mrm run`, and after the test ends it and the calls that have outlived it."""
    started, mark = [], {"MRM_TEST": str(tmp_path)}

    def start(study, *flags, **variables):
        environment = os.environ | mark | variables
        started.append(Forked(run_mrm, "run", study, "--workers", 2, *flags, env=environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.stderr.close()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if mark.items() <= process.environ().items():
                process.terminate()


@pytest.fixture(scope="module")
def client():
    with local_client(4) as client:
        yield client
