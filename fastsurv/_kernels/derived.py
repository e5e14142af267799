"""Columns that are worked out from others: follow-up, bands, and the first that is not missing."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.columns import value_at
from fastsurv._kernels.jit import allocating_kernel, kernel
from fastsurv._types import Array

NAT = np.iinfo(np.int64).min  # NumPy's missing date
CUT, STARTS_LATER, NO_DATE, BACKWARDS, SAME_DAY, ENDLESS = (
    1,
    2,
    4,
    8,
    16,
    32,
)  # what ``elapsed`` finds
LONGEST_DAYS = 365_250
NO_BAND = 255
_BLOCK = 2048


class Clock(NamedTuple):
    """Dates are compared in common ticks."""

    start_scale: int  # how many of those one of the column's own is
    end_scale: int
    cutoff: int
    day_end: int  # an end after the cutoff, but before this, is on the same day
    per_day: float
    days_per_unit: float


@kernel
def elapsed(start: Array, end: Array, clock: Clock, out: Array, found: Array) -> int:
    """Write the time from start to the earlier of end and cutoff. Return all that was found."""
    start_scale, end_scale, cutoff, day_end, per_day, days_per_unit = clock
    every, first, last = np.uint8(0), -(NAT + 1) // start_scale, -(NAT + 1) // end_scale
    for i in range(start.size):
        # DuckDB's infinite dates would overflow.
        a, b = (
            min(max(start[i], -first), first) * start_scale,
            min(max(end[i], -last), last) * end_scale,
        )
        # Unsigned, because two dates in nanoseconds can be more than 2**63 apart.
        days = np.float64(np.uint64(min(b, cutoff) - a)) / per_day
        own = CUT * (b > cutoff) + SAME_DAY * ((b > cutoff) & (b < day_end)) + BACKWARDS * (b < a)
        own += ENDLESS * bool(days > LONGEST_DAYS)
        own = NO_DATE if (start[i] == NAT) | (end[i] == NAT) else own
        own = STARTS_LATER if a > cutoff and start[i] != NAT else own
        out[i] = days / days_per_unit
        found[i], every = own, np.uint8(every | own)
    return int(every)


@kernel
def bands(values: Array, edges: Array, out: Array) -> bool:
    """Write how many edges each value has reached, or NO_BAND for NaN. True if there is no NaN."""
    complete = True
    for lo in range(0, values.size, _BLOCK):
        own, codes = values[lo : lo + _BLOCK], out[lo : lo + _BLOCK]
        for i in range(own.size):
            codes[i] = own[i] >= edges[0]
            complete &= own[i] == own[i]
        for j in range(1, edges.size):
            edge = edges[j]
            for i in range(own.size):
                codes[i] += own[i] >= edge
    for i in range(0 if complete else values.size):
        out[i] = out[i] if values[i] == values[i] else NO_BAND
    return complete


@kernel
def overlay(values: Array, gaps: Array, others: Array, out: Array) -> None:
    """Write the values, and in their gaps the others."""
    for i in range(out.size):
        over, under = values[i], others[i]
        out[i] = under if gaps[i] else over


@allocating_kernel
def gather_between(
    values: Array, skip: Array | None, edges: Array, reached: Array, out: Array
) -> int:
    """Count the values that reach each edge, and keep those from an even edge up to the next.

    Return how many those are, or -1 if ``out`` has no room.
    """
    found, odd = 0, np.empty(_BLOCK, np.uint8)
    for lo in range(0, values.size, _BLOCK):
        own = values[lo : lo + _BLOCK]
        if found + _BLOCK > out.size:
            return -1
        for i in range(own.size):
            odd[i] = 0
        for j in range(edges.size):
            edge, n = edges[j], 0
            for i in range(own.size):
                counts = (own[i] >= edge) & (value_at(skip, np.uint64(lo + i)) == 0)
                odd[i] ^= counts
                n += counts
            reached[j] += n
        for i in range(own.size):
            out[np.uint64(found)] = own[i]
            found += odd[i]
    return found
