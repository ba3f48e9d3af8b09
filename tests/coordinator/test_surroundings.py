"""A run does not depend on its host's clock, its user's Dask configuration or Numba's cache."""

import datetime
import importlib.util

import dask.config
import pytest
from cryptography import x509

from mrm_dist.coordinator.pool.scheduler import new_keys
from mrm_dist.method import arrays
from tests.support import assert_each_call_was_made_once, write_study


def test_the_certificate_is_valid_whatever_a_hosts_clock_says():
    certificate = x509.load_pem_x509_certificate(new_keys().encode())
    now, error = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=20 * 365)
    assert certificate.not_valid_before_utc < now - error
    assert certificate.not_valid_after_utc > now + error


def test_the_users_dask_configuration_ends_no_worker_and_no_scheduler(coordinator, tmp_path):
    theirs = {
        "scheduler": {"idle-timeout": "1ms", "no-workers-timeout": "1ms", "worker-ttl": "1ms"},
        "worker": {"lifetime": {"duration": "100ms"}},
    }
    study = write_study(tmp_path, "time.sleep(0.1)\nreturn R - S")
    inherited = dask.config.serialize({"distributed": theirs})
    process = coordinator(study, DASK_INTERNAL_INHERIT_CONFIG=inherited)
    assert "lost" not in process.stderr.read()
    assert process.wait() == 0
    assert_each_call_was_made_once(study)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would, with a cache that starts empty."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "kernel.py"
    source.write_text("from mrm_dist.method.arrays import compiled\nf = compiled(lambda x: 2 * x)")

    def load():
        arrays._announce.cache_clear()
        spec = importlib.util.spec_from_file_location("kernel", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.f

    return load


def test_only_the_first_run_says_that_it_compiles(load, caplog):
    caplog.set_level("INFO", "mrm_dist")
    assert load()(2) == load()(2) == 4
    assert caplog.text.count("Compiling the numerical kernels") == 1


@pytest.mark.parametrize("trouble", ["damaged", "unwritable"])
def test_a_kernel_is_compiled_afresh_if_its_cache_cannot_be_used(trouble, load, tmp_path):
    assert load()(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    if trouble == "damaged":
        index.write_bytes(index.read_bytes()[:30])
    else:
        index.unlink()
        index.mkdir()
    assert load()(3) == 6
