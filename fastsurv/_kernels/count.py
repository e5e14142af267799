"""Counting records into cells, for when distinct times are few."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._kernels.cells import COUNT, WEIGHT, WEIGHT_SQUARED, Cells
from fastsurv._kernels.columns import Columns, cause_at, kind_at, value_at
from fastsurv._kernels.jit import allocating_kernel, inline, kernel
from fastsurv._kernels.tags import tag_of
from fastsurv._types import Array

FREE = -1  # an unused hash slot; as a time it is negative or NaN, so never valid
MAX_CELLS = 1 << 30
_BLOCK = 128
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Grid(NamedTuple):
    """Cells are laid out by stratum, slot, group and kind. Further causes are the last kinds."""

    n_strata: int
    n_slots: int
    n_groups: int
    n_kinds: int
    lowest_group: int
    n_causes: int
    divisor: float | None  # of the whole numbers that the times are, if it is not 1


@allocating_kernel
def count_records(
    rows: Columns,
    counts: Array | None,
    weights: Array | None,
    grid: Grid,
    keys: Array | None,
    cells: Array,
) -> bool:
    """Add records to ``cells[cell, layer]``. False at the first that does not fit the grid.

    One cell past the grid takes the skipped rows. Without ``keys`` a time must be a whole number,
    or exactly one over the grid's divisor, and that is its slot. With them, the times are bit
    patterns and ``keys`` is an open-addressed hash table, a power of two long and at most half
    full.
    """
    time, event, group, stratum, skip, _ = rows
    _, n_slots, n_groups, n_kinds, lowest_group, n_causes, divisor = grid
    flat, place = cells.reshape(cells.size), np.empty(_BLOCK, np.uint32)
    per_slot, per_stratum = np.uint32(n_groups * n_kinds), np.uint32(n_slots * n_groups * n_kinds)
    shift, room, spare = 64, n_slots // 2, np.uint32(len(cells) - 1)
    if keys is not None:
        while 1 << (64 - shift) < n_slots:
            shift -= 1
        for key in keys:
            room -= key != FREE
    # Places are found a block at a time, in loops with no branch, which therefore vectorise.
    for start in range(0, time.size, _BLOCK):
        lo, size, fits = np.uint64(start), np.uint64(min(_BLOCK, time.size - start)), True
        if keys is not None:
            for j in range(size):
                t = time[lo + j]
                probe = (np.uint64(t) * GOLDEN) >> np.uint64(shift)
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
            t, g = time[lo + j], value_at(group, lo + j) - lowest_group
            if keys is None:
                slot, ok = _slot_of(t, divisor, n_slots)
            else:
                slot, ok = np.int32(place[j]), t != FREE
            ok &= np.uint64(g) < np.uint64(n_groups)
            cause = cause_at(rows, lo + j)
            kind = n_kinds - n_causes + cause if cause else kind_at(event, lo + j)
            at = slot * per_slot + g * n_kinds + kind
            skipped = value_at(skip, lo + j) != 0
            place[j] = spare if skipped else at + value_at(stratum, lo + j) * per_stratum
            fits &= ok | skipped
        if not fits:
            return False
        for j in range(size):
            held = 1 if counts is None else counts[lo + j]
            if weights is None:
                flat[place[j]] += held
            else:
                at, w = np.uint64(3) * place[j], weights[lo + j]
                flat[at + np.uint64(COUNT)] += held
                flat[at + np.uint64(WEIGHT)] += held * w
                flat[at + np.uint64(WEIGHT_SQUARED)] += held * w * w
    return True


@inline
def _slot_of(time: float, divisor: float | None, n_slots: int) -> tuple[np.int32, Any]:
    if divisor is None:
        is_inside = (time >= 0) & (time < n_slots)
        slot = np.int32(time if is_inside else 0)
        return slot, is_inside & (slot == time)
    nearest = np.rint(time * divisor)
    is_inside = (nearest >= 0) & (nearest < n_slots)
    return np.int32(nearest if is_inside else 0), is_inside & (nearest / divisor == time)


@kernel
def list_cells(cells: Array, slot_time: Array, kinds: Array, out: Cells) -> None:
    """Write the occupied ``cells[stratum, slot, group, kind]`` in order, and then a spare.

    ``kinds`` holds the tag of each kind in group 0.
    """
    n_strata, n_slots, n_groups, n_kinds, _ = cells.shape
    at, weighted = np.uint64(0), out.weight.size > 0
    for s in range(n_strata):
        for slot in range(n_slots):
            for g in range(n_groups):
                for kind in range(n_kinds):
                    held = cells[s, slot, g, kind, COUNT]
                    out.time[at], out.tag[at] = slot_time[slot], tag_of(g, kinds[kind])
                    out.records[at] = held
                    if weighted:
                        out.weight[at] = cells[s, slot, g, kind, WEIGHT]
                        out.weight_squared[at] = cells[s, slot, g, kind, WEIGHT_SQUARED]
                    at += np.uint64(held != 0)
        out.starts[s + 1] = at
