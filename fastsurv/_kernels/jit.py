"""The one place that sets how kernels compile."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from fastsurv._kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}


def kernel(function: F, **overrides: Any) -> F:
    """Compile on first use, without the GIL, with IEEE arithmetic, and keep the result on disk."""
    dispatcher = numba.njit(**(_OPTIONS | overrides))(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be regrouped, so that they vectorise. NaN is still respected.

    The grouping is fixed at compilation, so the same input still gives the same bits.
    """
    return kernel(function, fastmath={"reassoc"})


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
