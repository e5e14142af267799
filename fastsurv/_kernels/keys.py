"""Packing records into 64-bit keys, so that a plain vectorised sort orders them.

The bits of a non-negative float sort as the float does. Subtracting ``base``, one less than the
smallest positive pattern, leaves a *code* with spare high bits (time zero keeps code 0):

    code = max(bits - base, 0)

    63                               tag_bits        2      0
    +--------------------------------+---------------+------+
    | code - first code of its range |     group     | kind |
    +--------------------------------+---------------+------+

Codes are split into ranges narrow enough to leave room for the tag, so no bit of a time is lost.
A bucket is one range of one stratum, and is sorted by itself.
"""

import numpy as np

from fastsurv._kernels.jit import kernel
from fastsurv._kernels.tags import ENTRY
from fastsurv._types import Array

INSERTION_SORT_MAX = 32  # larger buckets are sorted by NumPy before they are unpacked


@kernel
def bit_range(bits: Array) -> tuple[int, int, int]:
    """The smallest pattern, one less than the smallest positive one, and the largest."""
    lowest = highest = np.int64(bits[0])
    base = np.uint64(2**63 - 1)
    for i in range(bits.size):
        value = np.int64(bits[i])
        lowest, highest = min(lowest, value), max(highest, value)
        base = min(base, np.uint64(value - 1))  # zero wraps round to the largest value
    return int(lowest), int(np.int64(base)), int(highest)


@kernel
def count_buckets(
    bits: Array, stratum: Array | None, base: int, shift: int, range_of: Array, sizes: Array
) -> None:
    """Count records into ``sizes[stratum, range]``, where range is ``range_of[code >> shift]``."""
    for i in range(bits.size):
        r = range_of[np.uint64(max(bits[i] - base, 0) >> shift)]
        sizes[np.uint64(0 if stratum is None else stratum[i]), r] += 1


@kernel
def pack(
    bits: Array,
    event: Array | None,
    group: Array,
    stratum: Array | None,
    base: int,
    shift: int,
    range_of: Array,
    first_code: Array,
    tag_bits: int,
    cursor: Array,
    keys: Array,
) -> None:
    """Write each record's key at ``cursor[stratum, range]``. Without ``event`` they are entries."""
    for i in range(bits.size):
        code = max(bits[i] - base, 0)
        r = range_of[np.uint64(code >> shift)]
        s = np.uint64(0 if stratum is None else stratum[i])
        kind = ENTRY if event is None else np.int64(event[i] != 0)
        at = cursor[s, r]
        cursor[s, r] = at + 1
        keys[np.uint64(at)] = ((code - first_code[r]) << tag_bits) | (4 * group[i] + kind)


@kernel
def unpack(
    keys: Array,
    tag: Array,
    edges: Array,
    first_bucket: int,
    last_bucket: int,
    first_code: Array,
    base: int,
    tag_bits: int,
) -> None:
    """Sort the small buckets, then turn every key back into time bits (in place) and a tag."""
    mask, width = np.uint64((1 << tag_bits) - 1), np.uint64(tag_bits)
    for bucket in range(first_bucket, last_bucket):
        lo, hi = np.uint64(edges[bucket]), np.uint64(edges[bucket + 1])
        if hi - lo <= INSERTION_SORT_MAX:
            for i in range(edges[bucket] + 1, edges[bucket + 1]):
                key, j = keys[i], i
                while j > edges[bucket] and keys[j - 1] > key:
                    keys[j] = keys[j - 1]
                    j -= 1
                keys[j] = key
        offset = first_code[bucket % first_code.size]
        for i in range(lo, hi):
            tag[i] = keys[i] & mask
            code = np.int64(keys[i] >> width) + offset
            keys[i] = code + base if code > 0 else 0


SMALL_TAG_BITS = 4  # room for four groups


@kernel
def pack_small(bits: Array, event: Array, group: Array, keys: Array) -> tuple[int, int, int]:
    """Validate and pack float64 times as one bucket: base, the lowest label, and their number.

    There are 0 if a time is invalid, the labels are not up to four consecutive integers, or the
    codes leave no room for the tag.
    """
    lowest, base, highest = bit_range(bits)
    low = high = group[0]
    for i in range(group.size):
        low, high = min(low, group[i]), max(high, group[i])
    if lowest < 0 or highest >= 0x7FF << 52 or not 0 < highest - base < 1 << (64 - SMALL_TAG_BITS):
        return 0, 0, 0
    if not 0 <= high - low < 4:
        return 0, 0, 0
    seen = 0
    for i in range(bits.size):
        seen |= 1 << (group[i] - low)
        keys[i] = (max(bits[i] - base, 0) << SMALL_TAG_BITS) | (4 * (group[i] - low) + event[i])
    return base, low, high - low + 1 if seen == (2 << (high - low)) - 1 else 0
