"""Who may write. File locks are unreliable on NFS, so a coordinator keeps a lease alive instead."""

import os
import socket
import time

import psutil

from mrm_dist.errors import InputError
from mrm_dist.store.records import Run


def lease_seconds() -> float:
    """How long a silent coordinator keeps the study."""
    text = os.environ.get("MRM_LEASE_SECONDS", "60")
    try:
        seconds = float(text)
    except ValueError:
        seconds = 0.0
    if not 0 < seconds < 1e6:
        raise InputError(f"MRM_LEASE_SECONDS must be a positive number, got {text!r}")
    return seconds


def process_start(pid: int) -> float | None:
    """When a live process began, in seconds after boot, which no clock adjustment changes."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def is_alive(run: Run | None) -> bool:
    """On this host a dead coordinator shows at once; elsewhere, when its lease runs out."""
    if run is None or run.ended is not None or time.time() - run.heartbeat > run.lease_seconds:
        return False
    if run.host != socket.gethostname():
        return True
    try:
        start = process_start(run.pid)
    except psutil.AccessDenied:
        return True
    return start is not None and abs(start - run.process_start) < 2
