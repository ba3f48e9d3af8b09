"""A Dask cluster as a user might run one, reached through a relay that can be cut."""

import asyncio
import contextlib
import logging
import socket
import tempfile
import threading
import time
from pathlib import Path

from distributed import Scheduler, Worker

from benchmarks.rigs.forking import Forked
from mrm_dist.coordinator.pool.scheduler import new_keys
from mrm_dist.coordinator.worker.process import LOOPBACK, security_of
from mrm_dist.store.spool import Spool

NO_DASHBOARD = f"{LOOPBACK}:0"  # Dask binds an HTTP port regardless.


class OwnCluster:
    """Its workers are Dask's own. `blind` ones find no study's folder, as on another machine."""

    def __init__(self, folder: Path, *, blind: bool = False, size: int = 2) -> None:
        self._keys, self._blind, self._size = new_keys(), blind, size
        (folder / "keys.pem").write_text(self._keys)
        with socket.create_server((LOOPBACK, 0)) as probe:
            self._port = probe.getsockname()[1]
        self.relay = _Relay(self._port)
        self.flags = [f"--tls-{name}={folder / 'keys.pem'}" for name in ("ca-file", "cert", "key")]
        self.flags.append(f"--scheduler=tls://{LOOPBACK}:{self.relay.port}")
        self._scratch = str(folder)
        self._scheduler = Forked(_schedule, self._port, self._keys)
        self.workers: list[Forked] = []
        self._former: list[Forked] = []
        self.replace_workers()
        while self._scheduler.poll() is None and not _is_open(self._port):
            time.sleep(0.02)

    def replace_workers(self) -> None:
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < self._size:
            given = self._port, self._keys, self._blind, self._scratch
            self.workers.append(Forked(_work, *given))

    def restart_scheduler(self) -> None:
        """Dask's workers close with their scheduler, so there are new ones too."""
        self._scheduler.kill()
        self._former = [old for old in self._former + self.workers if old.poll() is None]
        self._scheduler, self.workers = Forked(_schedule, self._port, self._keys), []
        self.replace_workers()

    def close(self) -> None:
        for process in (*self._former, *self.workers, self._scheduler):
            process.kill()
        self.relay.close()


class _Relay:
    def __init__(self, target: int) -> None:
        self._target = target
        self._server = socket.create_server((LOOPBACK, 0))
        self.port = self._server.getsockname()[1]
        self._open: set[socket.socket] = set()
        self._cut = False
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        self._cut = True
        for end in list(self._open):
            _shut(end)

    def restore(self) -> None:
        self._cut = False

    def close(self) -> None:
        self.cut()
        _shut(self._server)
        self._server.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.socket()
                if self._cut or far.connect_ex((LOOPBACK, self._target)):
                    near.close()
                    far.close()
                    continue
                self._open |= {near, far}
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                sink.sendall(data)
        _shut(sink)
        self._open.discard(source)


def _is_open(port: int) -> bool:
    with socket.socket() as probe:
        return not probe.connect_ex((LOOPBACK, port))


def _shut(end: socket.socket) -> None:
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)


def _live(node: type[Scheduler] | type[Worker], *given: object, keys: str, **options) -> None:
    async def live() -> None:
        local = {"host": LOOPBACK, "dashboard": False, "dashboard_address": NO_DASHBOARD}
        async with node(*given, security=security_of(keys), **local, **options) as running:
            await running.finished()

    logging.disable(logging.CRITICAL)
    asyncio.run(live())


def _schedule(port: int, keys: str) -> None:
    _live(Scheduler, keys=keys, port=port, protocol="tls")


def _work(port: int, keys: str, blind: bool, scratch: str) -> None:
    tempfile.tempdir = scratch
    if blind:
        Spool.permits = lambda *_: False
    _live(Worker, f"tls://{LOOPBACK}:{port}", keys=keys, nthreads=1, memory_limit=0)
