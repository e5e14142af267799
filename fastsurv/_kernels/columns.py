"""Single passes over a caller's columns."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.tags import ENTRY, event_of
from fastsurv._types import Array

ODD = 2  # what ``screen`` adds for a value out of bounds


class Columns(NamedTuple):
    """Records as kernels take them. What is None costs them nothing."""

    time: Array
    event: Array | None  # uint8; without it the times are entries
    group: Array | None
    stratum: Array | None
    skip: Array | None  # the rows to pass over, which may hold anything
    cause: Array | None = None  # uint8, from 0; on a censored row it may hold anything


@inline
def value_at(column: Array | None, i: int | np.uint64) -> int:
    return 0 if column is None else column[i]


@inline
def kind_at(event: Array | None, i: int | np.uint64) -> int:
    return ENTRY if event is None else int(event[i] != 0)


@inline
def cause_at(rows: Columns, i: int | np.uint64) -> int:
    return value_at(rows.cause, i) * event_of(kind_at(rows.event, i))


@kernel
def screen(values: Array, low: float, high: float, whole: bool, out: Array) -> bool:
    """Write whether each value is above 0; or ODD if it is NaN, out of bounds or not ``whole``."""
    fits = True
    for i in range(values.size):
        value = np.float64(values[i])
        ok = (value >= low) & (value <= high) & ((value == np.floor(value)) | (not whole))
        out[i], fits = np.uint8(value > 0.0) if ok else ODD, fits & ok
    return fits


@kernel
def offsets(
    values: Array, skip: Array | None, low: int, high: int, filler: int, out: Array
) -> bool:
    """Write value - low, or ``filler`` on a skipped row. False unless all are whole and fit."""
    fits = True
    for i in range(values.size):
        value, skipped = values[i], False if skip is None else skip[i]
        whole = np.int64(value if (value >= low) & (value <= high) else low)
        out[i], fits = filler if skipped else whole - low, fits & (skipped | (whole == value))
    return fits


@kernel
def mark_codes(codes: Array, seen: Array) -> None:
    for i in range(codes.size):
        seen[np.uint64(codes[i])] = True


@kernel
def look_up(codes: Array, table: Array, out: Array) -> None:
    """``table[codes]``, with a code out of range taken for the last."""
    for i in range(codes.size):
        out[i] = table[min(np.uint64(codes[i]), np.uint64(table.size - 1))]
