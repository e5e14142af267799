"""Codes for a long column with few distinct values, found without making an object of each."""

import ctypes
import sys
from collections.abc import Callable

import numpy as np

from fastsurv._kernels.columns import look_up
from fastsurv._kernels.hashing import MAX_DISTINCT, Strings, number_strings
from fastsurv._runtime.arrays import code_type, for_kernel, part_of
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._types import Array


def hash_rows(
    data: Array,
    edges: Array | int,
    skip: Array | None,
    labels_at: Callable[[Array], list[object]],
    workers: int | None,
) -> tuple[Array, list[object]] | None:
    """A code per row and the label of each code; or None if there are too many.

    Rows are the bytes of ``data`` between ``edges``, or runs of that many bytes. Rows with the same
    bytes have the same label, and ``labels_at`` gives the labels of some rows. Equal ones merge.
    """
    if data.size < 8 or sys.byteorder != "little":
        return None
    n = data.size // edges if isinstance(edges, int) else edges.size - 1
    parts, codes = shares(n, workers), np.empty(n, np.uint16)

    def number(rows: slice) -> Array | None:
        if isinstance(edges, int):
            own = for_kernel(data[rows.start * edges :]), None, edges
        else:
            own = for_kernel(data), for_kernel(edges[rows.start :]), 0  # type: ignore[assignment]
        first = np.empty(MAX_DISTINCT, np.int64)
        found = number_strings(Strings(*own, part_of(skip, rows)), codes[rows], first)
        return None if found < 0 else rows.start + first[:found]

    firsts = [first for first in thread_map(number, parts, workers) if first is not None]
    if len(firsts) < len(parts):
        return None
    code_of: dict[object, int] = {}
    tables = [[code_of.setdefault(v, len(code_of)) for v in labels_at(own)] for own in firsts]
    final = np.empty(n, code_type(len(code_of)))

    def recode(p: int) -> None:
        look_up(
            for_kernel(codes[parts[p]]), np.array(tables[p] or [0], final.dtype), final[parts[p]]
        )

    thread_map(recode, range(len(parts)), workers)
    return final, list(code_of)


def hash_array(
    array: Array, skip: Array | None, workers: int | None
) -> tuple[Array, list[object]] | None:
    """The same for an array of fixed-width values, or of objects, which are told by address."""
    array = np.ascontiguousarray(array)
    memory = (ctypes.c_uint8 * array.nbytes).from_address(array.ctypes.data)
    data = np.ctypeslib.as_array(memory)  # valid while ``array`` lives
    return hash_rows(data, array.itemsize, skip, lambda rows: list(array[rows]), workers)
