"""The one place that sets how kernels compile."""

from collections.abc import Callable
from typing import TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from fastsurv._kernels.cache import KernelCache
from fastsurv._types import Array

F = TypeVar("F", bound=Callable[..., object])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def kernel(function: F, **options: object) -> F:
    """Compile on first use, without the GIL, with IEEE arithmetic, and keep the result on disk.

    Without numba's runtime it cannot allocate, and does not count references to its arguments,
    which in an inner loop would cost more than its work.
    """
    dispatcher = numba.njit(**(_OPTIONS | {"_nrt": False} | options))(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def allocating_kernel(function: F) -> F:
    return kernel(function, _nrt=True)


def _helper(**options: object) -> Callable[[F], F]:
    """For functions that only kernels call, and that are cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, **(_OPTIONS | options))


def shared(function: F) -> F:
    """A helper that stays a plain function outside kernels."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


inline = _helper(forceinline=True, _nrt=False)
allocating = _helper(forceinline=True, _nrt=True)

apart = _helper(_nrt=False)  # compiled once, however many kernels call it

# These relax how sums round, and nothing else: NaN is still respected, and the order is fixed
# at compilation, so the same input still gives the same bits.
summing = _helper(fastmath={"reassoc"}, _nrt=False)  # may regroup a sum, so that it vectorises
multiplying = _helper(fastmath={"reassoc", "contract"}, _nrt=False)  # both
fusing = _helper(forceinline=True, fastmath={"contract"}, _nrt=False)  # may round a * b + c once


@allocating
def aligned_words(size: int) -> Array:
    """Uninitialised uint64 scratch that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(size + 7, np.uint64)
    skip = np.int64(-raw.ctypes.data % np.uint64(64)) // 8
    return raw[skip : skip + size]
