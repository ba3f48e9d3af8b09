"""The Dask scheduler that a run starts for itself: TLS only, and with settings of its own."""

import datetime
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dask.config
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, LocalCluster

from mrm_dist.coordinator.worker.process import DASK_SETTINGS, NO_DASHBOARD, PRELOAD, security_of


def new_keys() -> str:
    """A private key and its certificate, which is also the authority, as PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "mrm-dist")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime.datetime(1970, 1, 1),  # Hosts' clocks may disagree.
        not_valid_after=datetime.datetime(9999, 12, 31),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return (private + certificate.public_bytes(pem)).decode()


@contextmanager
def own_scheduler(host: str, keys: str) -> Iterator[Client]:
    with (
        dask.config.set(DASK_SETTINGS),
        LocalCluster(
            n_workers=0,
            host=host,
            security=security_of(keys),
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": NO_DASHBOARD, "preload": PRELOAD},
            silence_logs=logging.CRITICAL,
        ) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        yield client
