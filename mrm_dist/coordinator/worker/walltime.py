"""The time that a batch job has left, and whether a call still fits in it."""

import math
import os
import time

JOB, JOB_END = "MRM_JOB", "MRM_JOB_END"  # A job's script sets these: its id, and a Unix time.


def seconds_left() -> float:
    """Of the job that this process runs in, less a margin for shutting down."""
    if JOB_END not in os.environ:
        return math.inf
    left = float(os.environ[JOB_END]) - time.time()
    return left - min(max(0.02 * left, 10), 0.2 * left, 120)


def last_start(began: float, ends: float, call_seconds: float) -> float:
    """The last moment at which a call may start in a job.

    A job that has only just begun takes any call, since no other job would have more time.
    """
    if ends == math.inf:
        return ends
    return ends - min(call_seconds, 0.9 * (ends - began))
