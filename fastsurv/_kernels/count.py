"""Counting records into cells, for when distinct times are few."""

import numpy as np

from fastsurv._kernels import ENTRY
from fastsurv._kernels.jit import kernel
from fastsurv._types import Array

FREE = -1  # an unused hash slot; as a time it is negative or NaN, so never valid
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def count_records(
    time: Array,
    event: Array | None,
    group: Array,
    lowest_group: int,
    stratum: Array | None,
    amount: Array | None,
    keys: Array | None,
    cells: Array,
) -> bool:
    """Add records to ``cells[stratum, slot, group, kind]``. False at the first that does not fit.

    Without ``keys`` a time must be a whole number, and is its own slot. With them, ``time`` holds
    bit patterns and ``keys`` is an open-addressed hash table, a power of two long and at most half
    full. Without ``event`` the times are entries.
    """
    _, n_slots, n_groups, n_kinds = cells.shape
    flat = cells.reshape(cells.size)
    shift, room = 64, n_slots // 2
    if keys is not None:
        while 1 << (64 - shift) < n_slots:
            shift -= 1
        for key in keys:
            room -= key != FREE
    for i in range(time.size):
        t = time[i]
        if keys is None:
            if not (t >= 0 and t < n_slots):
                return False
            slot = np.int64(t)
            if slot != t:
                return False
        else:
            slot = np.int64((np.uint64(t) * _GOLDEN) >> np.uint64(shift))
            while keys[np.uint64(slot)] != t:
                if keys[np.uint64(slot)] != FREE:
                    slot = (slot + 1) & (n_slots - 1)
                elif room == 0:
                    return False
                else:
                    keys[np.uint64(slot)] = t
                    room -= 1
            if t == FREE:
                return False
        g = group[i] - lowest_group
        if np.uint64(g) >= np.uint64(n_groups):
            return False
        if stratum is not None:
            slot += stratum[i] * n_slots
        kind = ENTRY if event is None else np.int64(event[i] != 0)
        at = np.uint64((slot * n_groups + g) * n_kinds + kind)
        if amount is None:
            flat[at] += 1
        else:
            flat[at] += amount[i]
    return True


@kernel
def list_cells(
    cells: Array, slot_time: Array, time: Array, tag: Array, count: Array, starts: Array
) -> None:
    """Write the occupied cells out in order. The outputs have one spare place at the end."""
    n_strata, n_slots, n_groups, n_kinds = cells.shape
    out = np.uint64(0)
    for s in range(n_strata):
        starts[s] = out
        for slot in range(n_slots):
            for g in range(n_groups):
                for kind in range(n_kinds):
                    held = cells[s, slot, g, kind]
                    time[out], tag[out], count[out] = slot_time[slot], 4 * g + kind, held
                    out += np.uint64(held != 0)
    starts[n_strata] = out
