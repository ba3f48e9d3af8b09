"""The setting that the surrogates compute in, and the one way in which they may fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mrm_dist.method.arrays import Floats

_thread_pools = cache(ThreadpoolController)


class FitError(Exception):
    """Floating point gave way. That costs a study some accuracy; any other exception is a bug."""


def finite(values: Floats, what: str) -> Floats:
    if not np.isfinite(values).all():
        raise FitError(f"{what} are not finite")
    return values


@contextmanager
def arithmetic() -> Iterator[None]:
    """One BLAS thread: more are slower on matrices this small, and change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise FitError(str(error)) from error
