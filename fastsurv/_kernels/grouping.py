"""Ordering by a small code, and picking cells out by group."""

import numpy as np

from fastsurv._kernels.cells import Cells
from fastsurv._kernels.jit import kernel
from fastsurv._kernels.tags import group_of, kind_of, tag_of
from fastsurv._types import Array


@kernel
def count_groups(tag: Array, sizes: Array) -> None:
    for i in range(tag.size):
        sizes[np.uint64(group_of(tag[i]))] += 1


@kernel
def order_by_group(tag: Array, first_cell: int, cursor: Array, order: Array) -> None:
    for i in range(tag.size):
        g = np.uint64(group_of(tag[i]))
        order[np.uint64(cursor[g])] = first_cell + i
        cursor[g] += 1


@kernel
def interleave(cells: Cells, first: Array, second: Array, chosen: Array, out: Cells) -> None:
    """Merge two increasing runs of cell numbers, and fill in their times, as groups 0 and 1."""
    i = j = np.uint64(0)
    for at in range(chosen.size):
        a = first[i] if i < np.uint64(first.size) else cells.tag.size
        b = second[j] if j < np.uint64(second.size) else cells.tag.size
        cell, later = np.uint64(min(a, b)), np.int64(b < a)
        chosen[at], out.time[at] = cell, cells.time[cell]
        out.tag[at] = tag_of(later, kind_of(cells.tag[cell]))
        i, j = i + np.uint64(1 - later), j + np.uint64(later)
