"""The Dask scheduler that a run starts for itself: TLS only, and with settings of its own."""

import datetime
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import dask.config
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, Scheduler, SpecCluster

from mrm_dist.coordinator.limits import Ports, free_ports
from mrm_dist.coordinator.worker.errands import relay_errands
from mrm_dist.coordinator.worker.process import CALL, DASK_SETTINGS, security_of

DEPARTURES = "mrm-departures"  # the topic that has the address of each worker that leaves


class OwnScheduler(Scheduler):
    """It opens no connection, and listens on one port.

    It is in the coordinator's process, so calls and their reports go straight through it. As tasks
    they would cost the coordinator twice the time, and there is nothing for Dask to decide.
    """

    def __init__(self, **options: Any) -> None:
        self.readers: dict[str, Callable[[Any], None]] = {}  # by topic
        super().__init__(dashboard=False, **options)
        relay_errands(self)

    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Dask would open this port even with no dashboard, and it asks for no key."""

    def send_call(self, worker: str, given: bytes) -> None:
        """From any thread. If the worker has left, its departure tells of that."""

        def send() -> None:
            if worker in self.stream_comms:
                self.worker_send(worker, {"op": CALL, "given": given})

        self.loop.add_callback(send)

    def log_event(self, topic: str | Collection[str], msg: Any) -> None:
        if isinstance(topic, str) and (reader := self.readers.get(topic)):
            reader(msg)
            return
        super().log_event(topic, msg)
        if topic == "all" and msg.get("action") == "remove-worker":
            super().log_event(DEPARTURES, msg["worker"])

    def worker_send(self, worker: str, msg: dict[str, Any]) -> None:
        """These workers exchange no data, so a thousand need not each hear of every departure."""
        if msg["op"] != "remove-worker":
            super().worker_send(worker, msg)


def _no_remarks(*_: Any, **__: Any) -> dict[str, str]:
    return {}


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
def own_scheduler(host: str, keys: str, ports: Ports | None = None) -> Iterator[Client]:
    security, (port,) = security_of(keys), free_ports(host, ports, 1)
    options = {"host": host, "port": port, "protocol": "tls", "security": security}
    with (
        dask.config.set(DASK_SETTINGS),
        # Dask would compare the packages of all the workers, each time that one more joins.
        mock.patch("distributed.versions.error_message", _no_remarks),
        SpecCluster(
            scheduler={"cls": OwnScheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
            scheduler_sync_interval=3600,
        ) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        yield client
