"""From cells to a row per event time. Chunks and carries are as in ``sweep``."""

import numpy as np

from fastsurv._kernels import ENTRY, EVENT
from fastsurv._kernels.jit import kernel
from fastsurv._kernels.sweep import stratum_of
from fastsurv._types import Array


@kernel
def count_event_times(time: Array, tag: Array, starts: Array, lo: int, hi: int) -> int:
    rows, s = 0, stratum_of(starts, lo)
    while lo < hi:
        end = min(starts[s + 1], hi)
        is_open = 0  # whether the time so far has had an event
        for i in range(np.uint64(lo), np.uint64(end - 1)):
            is_open |= tag[i] & EVENT
            closes = np.int64(time[i + np.uint64(1)] != time[i])
            rows, is_open = rows + (is_open & closes), is_open & (closes - 1)
        rows += is_open | (tag[end - 1] & EVENT)
        lo, s = end, s + 1
    return rows


@kernel
def pooled_rows(
    time: Array,
    tag: Array,
    count: Array,
    starts: Array,
    lo: int,
    hi: int,
    n: float,
    cell: Array,
    at_risk: Array,
    events: Array,
) -> None:
    """Fill one chunk's rows over all groups. ``cell`` is the first cell of each event time."""
    one, row, s = np.uint64(1), np.uint64(cell.size), stratum_of(starts, hi - 1)
    while hi > lo:
        i, first = np.uint64(hi), np.uint64(max(starts[s], lo))
        d = 0.0
        while i > first and row > 0:
            i -= one
            held = count[i] if count.size else 1.0
            n += held * (1 - (tag[i] & ENTRY))
            d += held * (tag[i] & EVENT)
            if i > first and time[i - one] == time[i]:
                continue
            # Always write, and keep the row only if it has events: a branch would mispredict.
            cell[row - one], at_risk[row - one], events[row - one] = i, n, d
            row -= np.uint64(d > 0.0)
            d = 0.0
        hi, s, n = max(starts[s], lo), s - 1, 0.0


@kernel
def group_rows(
    tag: Array, amount: Array, starts: Array, cell: Array, at_risk: Array, events: Array
) -> None:
    """Fill ``at_risk[row, group]`` and ``events[row, group]`` for the event times at ``cell``.

    Every event from one row's first cell to the next row's belongs to the former.
    """
    k, row = at_risk.shape[1], cell.size - 1
    n = np.zeros(k)
    for s in range(starts.size - 2, -1, -1):
        for g in range(k):
            n[g] = 0.0
        for i in range(starts[s + 1] - 1, starts[s] - 1, -1):
            if row < 0:
                return
            held = amount[i] if amount.size else 1.0
            n[tag[i] >> 2] += held * (1 - (tag[i] & ENTRY))
            events[row, tag[i] >> 2] += held * (tag[i] & EVENT)
            if i == cell[row]:
                for g in range(k):
                    at_risk[row, g] = n[g]
                row -= 1


@kernel
def survival_before(at_risk: Array, events: Array, starts: Array, out: Array) -> None:
    """The product of 1 - d/n over the earlier rows of each stratum."""
    for s in range(starts.size - 1):
        product = 1.0
        for j in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            out[j] = product
            product *= (at_risk[j] - events[j]) / at_risk[j]


@kernel
def running_sum(values: Array, starts: Array) -> Array:
    """A cumulative sum that starts afresh in each stratum."""
    out = np.empty(values.size)
    for s in range(starts.size - 1):
        total = 0.0
        for j in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            total += values[j]
            out[j] = total
    return out
