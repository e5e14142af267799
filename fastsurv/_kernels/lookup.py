"""Finding each record's row in a table's per-time values, and adding to such rows.

A segment's range of times is cut into as many equal bins as it has rows, and ``guide`` holds the
first row of each bin. So a search starts within a few rows of its answer.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array

_NEAR = 4


class TimeIndex(NamedTuple):
    time: Array  # increasing within each segment
    starts: Array
    scale: Array  # bins per unit of time, in each segment
    guide: Array  # segment s has one more than its rows, from ``starts[s] + s``


@inline
def _bin(index: TimeIndex, s: int | np.uint64, time: float) -> np.uint64:
    lo, hi = index.starts[s], index.starts[s + np.uint64(1)]
    place = (np.float64(time) - np.float64(index.time[np.uint64(lo)])) * index.scale[s]
    return np.uint64(lo) + s + np.uint64(min(max(place, 0.0), hi - lo - 1.0))


@kernel
def fill_guide(index: TimeIndex) -> None:
    """``scale`` and ``guide`` must start at zero."""
    for s in range(np.uint64(index.scale.size)):
        lo, hi = index.starts[s], index.starts[s + np.uint64(1)]
        if hi - lo > 1:
            scale = (hi - lo) / (np.float64(index.time[hi - 1]) - np.float64(index.time[lo]))
            index.scale[s] = scale if scale < np.inf else 0.0
        for row in range(np.uint64(lo), np.uint64(hi)):
            index.guide[_bin(index, s, index.time[row]) + np.uint64(1)] += 1
        total = lo
        for b in range(np.uint64(lo) + s, np.uint64(hi + 1) + s):
            total += index.guide[b]
            index.guide[b] = total


@kernel
def find_rows(index: TimeIndex, time: Array, segment: Array, out: Array) -> None:
    """One more than the segment's last row at or before each time, or 0 if there is none."""
    for i in range(time.size):  # a loop of its own, so that the cache misses overlap
        s = np.uint64(segment[i])
        is_empty = index.starts[s] == index.starts[s + np.uint64(1)]
        out[i] = -1 if is_empty else np.int64(_bin(index, s, time[i]))
    for i in range(time.size):
        if out[i] < 0:
            out[i] = 0
            continue
        lo, hi = (
            np.int64(index.guide[np.uint64(out[i])]),
            np.int64(index.guide[np.uint64(out[i] + 1)]),
        )
        while hi - lo > _NEAR:
            middle = (lo + hi) // 2
            lo, hi = (middle + 1, hi) if index.time[middle] <= time[i] else (lo, middle)
        passed = lo
        for row in range(lo, lo + _NEAR):
            passed += (row < hi) & (index.time[np.uint64(min(row, index.time.size - 1))] <= time[i])
        out[i] = passed * (passed > index.starts[np.uint64(segment[i])])


@kernel
def add_to_rows(sums: Array, row: Array, values: Array) -> None:
    """Add ``values[:, i]`` to ``sums[row[i]]``."""
    for i in range(row.size):
        for j in range(len(values)):
            sums[np.uint64(row[i]), j] += values[j, i]
