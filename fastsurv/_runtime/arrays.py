"""Handing a caller's long columns to kernels."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from fastsurv._kernels import columns as kernels
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._types import Array

SMALL = 16_384  # up to this many rows, converting a column is cheaper than compiling for it
SAMPLE = 2048


def for_kernel(column: Array, small_dtype: DTypeLike | None = None) -> Array:
    """A contiguous read-only view, so that the caller's flags cause no second compilation."""
    view = np.ascontiguousarray(column, small_dtype if column.size <= SMALL else None).view()
    view.flags.writeable = False
    return view


def part_of(column: Array | None, rows: slice) -> Array | None:
    return None if column is None else for_kernel(column[rows])


@cache
def _fractions() -> Array:
    return np.sort(np.random.default_rng(0).random(SAMPLE))


def sample(column: Array, skip: Array | None = None) -> Array:
    """Some of the rows that are not skipped: at least one, and all of a short column."""
    rows = slice(None) if column.size <= SAMPLE else (_fractions() * column.size).astype(np.int64)
    if skip is None:
        return column[rows]
    return column[~skip] if skip[rows].mean() > 0.99 else column[rows][~skip[rows]]


def in_shares(job: Callable[[slice], bool | None], n_rows: int, workers: int | None) -> bool:
    """Run a job on each thread's share of the rows, and say whether all were true."""
    return all(thread_map(job, shares(n_rows, workers), workers))


def screened(
    values: Array, low: float, high: float, whole: bool, workers: int | None
) -> tuple[Array, bool]:
    """For each value, whether it is above 0, or else ODD; and whether none is."""
    out = np.empty(values.size, np.uint8)
    if values.dtype.char in "eg?":  # numba has no such floats
        values = values.astype(np.float64)

    def job(rows: slice) -> bool:
        return kernels.screen(for_kernel(values[rows], np.float64), low, high, whole, out[rows])

    return out, in_shares(job, values.size, workers)


def looked_up(table: Array, codes: Array, workers: int | None = 1) -> Array:
    """``table[codes]``, where a code out of range, as on a missing row, gives any element."""
    if codes.size <= SMALL or table.dtype.char not in "?Bilqd":
        return table.take(codes, mode="clip")
    if table.dtype == bool:  # if one code stands apart, comparing is several times faster
        if (n_true := np.count_nonzero(table)) == 1:
            return codes == int(table.argmax())
        if n_true == table.size - 1 > 0:
            return codes != int(table.argmin())
    out = np.empty(codes.size, table.dtype)
    in_shares(lambda r: kernels.look_up(for_kernel(codes[r]), table, out[r]), codes.size, workers)
    return out


def code_type(n_codes: int) -> type[np.uint8 | np.int32 | np.int64]:
    return np.uint8 if n_codes <= 256 else np.int32 if n_codes < 2**31 else np.int64


def index_type(size: int) -> type[np.int32 | np.int64]:
    """Never a byte, so that small data share the kernels that large data compile."""
    return np.int32 if size < 2**31 else np.int64
