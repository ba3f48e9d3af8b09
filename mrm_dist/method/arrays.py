"""Array types, a growing array, and the compiler settings that every kernel shares."""

import contextlib
import logging
from collections.abc import Callable
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.extending import register_jitable
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_P = ParamSpec("_P")
_R = TypeVar("_R")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}  # C never calls them.


_FunctionCache: Any = caching.FunctionCache


class _Cache(_FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, full or another user's costs a compilation, and not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # Unpickling may raise anything.
            with contextlib.suppress(Exception):
                self.flush()
            found = None
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, code)


@cache
def _announce() -> None:
    logging.getLogger("mrm_dist").info(
        "Compiling the numerical kernels. That takes a few seconds, once after an install."
    )


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile with Numba on first use, and keep the machine code on disk if that can be done."""
    kernel: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # There is no folder to write in.
        kernel._cache = _Cache(function)  # as `cache=True` does, with Numba's own class
    return cast(Callable[_P, _R], kernel)


def part(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Of kernels only. With no way in from Python, it is much quicker to compile."""
    return cast(Callable[_P, _R], cast(Any, register_jitable)(**_OPTIONS)(function))


class Rows:
    """An array that grows a row at a time."""

    def __init__(self, *shape: int, dtype: DTypeLike = np.float64) -> None:
        self._data: NDArray[Any] = np.empty((64, *shape), dtype)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> NDArray[Any]:
        """A view of the rows so far."""
        return self._data[: self._count]

    def append(self, row: ArrayLike) -> None:
        if self._count == len(self._data):
            self._data = np.concatenate([self._data, np.empty_like(self._data)])
        self._data[self._count] = row
        self._count += 1

    def replace_with_last(self, index: int) -> None:
        """Remove a row in constant time, at the price of the rows' order."""
        self._count -= 1
        self._data[index] = self._data[self._count]
