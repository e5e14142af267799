"""Numbering the distinct byte strings of a column, straight from the memory that holds them."""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from fastsurv._kernels.count import GOLDEN
from fastsurv._kernels.jit import allocating_kernel, inline
from fastsurv._types import Array

MAX_DISTINCT = 1 << 14
_SLOT_BITS, _WORD = 16, np.uint64(8)
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)


class Strings(NamedTuple):
    """Row i is ``data[edges[i]:edges[i + 1]]``, or else the i-th run of ``width`` bytes."""

    data: Array  # uint8, at least eight long
    edges: Array | None
    width: int
    skip: Array  # rows that get code 0 unread; or empty


@intrinsic
def _word(_, data, at):  # type: ignore[no-untyped-def]
    """The eight bytes from ``data[at]``, however they are aligned."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        array = context.make_array(signature.args[0])(context, builder, args[0])
        address = builder.bitcast(builder.gep(array.data, [args[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(data, types.uint64), emit


@inline
def _extent(edges: Array | None, width: int, row: int) -> tuple[np.uint64, np.uint64]:
    if edges is None:
        return row * np.uint64(width), np.uint64(width)
    return np.uint64(edges[row]), np.uint64(edges[row + np.uint64(1)] - edges[row])


@allocating_kernel
def number_strings(rows: Strings, codes: Array, first_rows: Array) -> int:
    """Write a code per row, and the first row of each code. Return their number, or -1 if too many.

    The hash takes in a string's last word last, by a step that can be undone. So two strings of one
    length and hash are equal once their other words are, and a short one needs no comparison.
    """
    data, edges, width, skip = rows
    slots = np.zeros(1 << _SLOT_BITS, np.uint16)  # a code, plus one
    known, found = np.empty((MAX_DISTINCT, 3), np.uint64), 0  # its hash, start and length
    for i in range(np.uint64(codes.size)):
        if skip.size and skip[i]:
            codes[i] = 0
            continue
        start, size = _extent(edges, width, i)
        body, mixed = max(size, _WORD) - _WORD, np.uint64(0)
        for at in range(np.uint64(0), body, _WORD):
            mixed = (mixed ^ _word(data, start + at)) * GOLDEN
            mixed ^= mixed >> np.uint64(32)
        safe = min(start + body, np.uint64(data.size) - _WORD)  # not past the end of the buffer
        last = _word(data, safe) >> (_WORD * (start + body - safe) & np.uint64(63))
        mixed = (mixed ^ last & _MASKS[size - body]) * GOLDEN
        slot = mixed >> np.uint64(64 - _SLOT_BITS)
        while slots[slot]:
            code = np.uint64(slots[slot] - 1)
            differs = (known[code, 0] ^ mixed) | (known[code, 2] ^ size)
            for at in range(np.uint64(0), np.uint64(0) if differs else body, _WORD):
                differs |= _word(data, start + at) ^ _word(data, known[code, 1] + at)
            if not differs:
                break
            slot = (slot + np.uint64(1)) & np.uint64(slots.size - 1)
        if not slots[slot]:
            if found == MAX_DISTINCT:
                return -1
            known[found, 0], known[found, 1], known[found, 2] = mixed, start, size
            first_rows[found], found = i, found + 1
            slots[slot] = found
        codes[i] = slots[slot] - 1
    return found
