"""The one place that sets how kernels compile."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from fastsurv._kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, with IEEE arithmetic, and keep the result on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
