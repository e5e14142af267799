"""The one place that sets how kernels compile."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from fastsurv._kernels.cache import KernelCache
from fastsurv._types import Array

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, with IEEE arithmetic, and keep the result on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def _helper(**options: Any) -> Callable[[F], F]:
    """For functions that only kernels call, and that are cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, **(_OPTIONS | options))


# Without numba's runtime a helper cannot allocate, and does not count references to its arguments,
# which in an inner loop would cost more than its work.
inline = _helper(forceinline=True, _nrt=False)
allocating = _helper(forceinline=True)

# These two relax how sums round, and nothing else: NaN is still respected, and the order is fixed
# at compilation, so the same input still gives the same bits.
summing = _helper(fastmath={"reassoc"}, _nrt=False)  # may regroup a sum, so that it vectorises
fusing = _helper(forceinline=True, fastmath={"contract"}, _nrt=False)  # may round a * b + c once


@allocating
def aligned_words(size: int) -> Array:
    """Uninitialised uint64 scratch that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(size + 7, np.uint64)
    skip = np.int64(-raw.ctypes.data % np.uint64(64)) // 8
    return raw[skip : skip + size]
