"""Counting records into cells, for when distinct times are few."""

import numpy as np

from fastsurv._kernels.jit import allocating_kernel, kernel
from fastsurv._kernels.tags import ENTRY
from fastsurv._types import Array

FREE = -1  # an unused hash slot; as a time it is negative or NaN, so never valid
_BLOCK = 128
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@allocating_kernel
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
    flat, place = cells.reshape(cells.size), np.empty(_BLOCK, np.uint32)
    per_slot, per_stratum = np.uint32(n_groups * n_kinds), np.uint32(n_slots * n_groups * n_kinds)
    shift, room = 64, n_slots // 2
    if keys is not None:
        while 1 << (64 - shift) < n_slots:
            shift -= 1
        for key in keys:
            room -= key != FREE
    # Places are found a block at a time, in a loop with no branch, which therefore vectorises.
    for start in range(0, time.size, _BLOCK):
        lo, size, fits = np.uint64(start), np.uint64(min(_BLOCK, time.size - start)), True
        if keys is not None:
            for j in range(size):
                t = time[lo + j]
                probe = (np.uint64(t) * _GOLDEN) >> np.uint64(shift)
                while keys[probe] != t:
                    if keys[probe] != FREE:
                        probe = (probe + np.uint64(1)) & np.uint64(n_slots - 1)
                    elif room == 0:
                        return False
                    else:
                        keys[probe] = t
                        room -= 1
                place[j] = probe
        for j in range(size):
            t, g = time[lo + j], group[lo + j] - lowest_group
            if keys is None:
                in_range = (t >= 0) & (t < n_slots)
                slot = np.int32(t if in_range else 0)
                fits &= in_range & (slot == t)
            else:
                slot = np.int32(place[j])
                fits &= t != FREE
            fits &= np.uint64(g) < np.uint64(n_groups)
            at = slot * per_slot + g * n_kinds + (ENTRY if event is None else event[lo + j] != 0)
            place[j] = at if stratum is None else at + stratum[lo + j] * per_stratum
        if not fits:
            return False
        for j in range(size):
            if amount is None:
                flat[place[j]] += 1
            else:
                flat[place[j]] += amount[lo + j]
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
