"""Packing records into 64-bit keys, so that a plain vectorised sort orders them.

The bits of a non-negative float sort as the float does. Subtracting ``base``, one less than the
smallest positive pattern, leaves a *code* with spare high bits (time zero keeps code 0):

    code = max(bits - base, 0)

    63                               tag_bits               0
    +--------------------------------+----------------------+
    | code - first code of its range |         tag          |
    +--------------------------------+----------------------+

Codes are split into ranges narrow enough to leave room for the tag, so no bit of a time is lost.
A bucket is one range of one stratum, and is sorted by itself. To carry a payload, what is sorted is
a *lead*, which says where to fetch the key and the payload from:

    63                                       place_bits     0
    +----------------------------------------+--------------+
    | leading bits of the code in its bucket |    place     |
    +----------------------------------------+--------------+
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.columns import Columns, cause_at, kind_at, value_at
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.memory import prefetch
from fastsurv._kernels.tags import spread_out, tag_bits, tag_of, with_cause
from fastsurv._types import Array

INSERTION_SORT_MAX = 32  # larger buckets are sorted by NumPy
SMALL_GROUPS = 4
SMALL_TAG_BITS = tag_bits(SMALL_GROUPS)
_MANY_STRATA = 1 << 14
_NEXT_LINE = 8
INFINITY = 0x7FF << 52


class Ranges(NamedTuple):
    """A code lies in the range ``of_bin[code >> shift]``."""

    base: int
    shift: int
    tag_bits: int
    of_bin: Array
    first_code: Array
    cause_shift: int  # within the tag's bits


class Keyed(NamedTuple):
    keys: Array
    payload: Array  # int64, or empty


@kernel
def bit_range(bits: Array, skip: Array | None) -> tuple[int, int, int]:
    """The smallest pattern or 0, one less than the smallest positive one, and the largest."""
    lowest = highest = 0
    base = np.uint64(2**63 - 1)
    for i in range(bits.size):
        value = 0 if value_at(skip, i) else bits[i]
        lowest, highest = min(lowest, value), max(highest, value)
        base = min(base, np.uint64(value - 1))  # zero wraps round to the largest value
    return int(lowest), int(np.int64(base)), int(highest)


@kernel
def count_buckets(rows: Columns, ranges: Ranges, sizes: Array) -> None:
    """Count records into ``sizes[stratum, range]``."""
    for i in range(rows.time.size):
        if not value_at(rows.skip, i):
            r = ranges.of_bin[np.uint64(max(rows.time[i] - ranges.base, 0) >> ranges.shift)]
            sizes[np.uint64(value_at(rows.stratum, i)), r] += 1


@kernel
def pack(rows: Columns, payload: Array | None, ranges: Ranges, cursor: Array, out: Keyed) -> None:
    """Write each record's key and payload at ``cursor[stratum, range]``."""
    (base, shift, width, of_bin, first_code, cause_shift), mask = ranges, (1 << ranges.tag_bits) - 1
    for i in range(rows.time.size):
        _fetch_ahead(rows.stratum, i, cursor, out.keys)
        if value_at(rows.skip, i):
            continue
        code, s = max(rows.time[i] - base, 0), np.uint64(value_at(rows.stratum, i))
        r = of_bin[np.uint64(code >> shift)]
        tag = tag_of(value_at(rows.group, i), kind_at(rows.event, i))
        tag = with_cause(tag, cause_at(rows, i), cause_shift)
        at = cursor[s, r]
        cursor[s, r] = at + 1
        prefetch(out.keys, at + _NEXT_LINE)  # the processor follows only a few dozen streams
        out.keys[np.uint64(at)] = (code - first_code[r]) << width | tag & mask
        if payload is not None:
            prefetch(out.payload, at + _NEXT_LINE)
            out.payload[np.uint64(at)] = payload[i]


@inline
def _fetch_ahead(stratum: Array | None, i: int, cursor: Array, keys: Array) -> None:
    """With many strata, each record's cursor and key would miss the cache."""
    if stratum is None:
        return
    if len(cursor) > _MANY_STRATA and i + 32 < stratum.size:
        prefetch(cursor, np.int64(stratum[i + 32]) * cursor.shape[1])
        prefetch(keys, cursor[np.uint64(stratum[i + 16]), 0])


@kernel
def sort_short(keys: Array, spans: Array) -> None:
    """Sort those of the ``spans[bucket, start | end]`` that are too short to pay for a call."""
    for b in range(len(spans)):
        lo, hi = spans[b, 0], spans[b, 1]
        for i in range(lo + 1, hi if hi - lo <= INSERTION_SORT_MAX else 0):
            key, j = keys[np.uint64(i)], i
            while j > lo and keys[np.uint64(j - 1)] > key:
                keys[np.uint64(j)] = keys[np.uint64(j - 1)]
                j -= 1
            keys[np.uint64(j)] = key


@inline
def _width(value: np.uint64) -> np.uint64:
    bits = np.uint64(0)
    while value:
        value, bits = value >> np.uint64(1), bits + np.uint64(1)
    return bits


@kernel
def make_leads(keys: Array, spans: Array, tag_bits: int, leads: Array) -> None:
    for b in range(len(spans)):
        lo, hi = np.uint64(spans[b, 0]), np.uint64(spans[b, 1])
        least, most, place_bits = np.uint64(2**64 - 1), np.uint64(0), _width(hi - lo)
        for i in range(lo, hi):
            code = keys[i] >> np.uint64(tag_bits)
            least, most = min(least, code), max(most, code)
        cut = np.uint64(max(int(np.int64(_width(most - least) + place_bits)) - 64, 0))
        for i in range(lo, hi):
            leads[i] = ((keys[i] >> np.uint64(tag_bits)) - least) >> cut << place_bits | (i - lo)


@kernel
def follow_leads(data: Keyed, spans: Array, tag_bits: int, work: Keyed, again: Array) -> int:
    """Put each bucket in the order of its sorted leads, ``work.keys``.

    Codes that differ only past their leading bits may still be out of order. List those runs in
    ``again``, and return their number.
    """
    (keys, payload), (leads, held), one, found = data, work, np.uint64(1), 0
    for b in range(len(spans)):
        lo, hi = np.uint64(spans[b, 0]), np.uint64(spans[b, 1])
        place_bits, width, in_order = _width(hi - lo), np.uint64(tag_bits), True
        for column in (payload.view(np.uint64), keys):
            for i in range(lo, hi):
                held[i] = column[lo + (leads[i] & ((one << place_bits) - one))]
            for i in range(lo, hi):
                column[i] = held[i]
        for i in range(lo + one, hi):
            in_order &= keys[i] >> width >= keys[i - one] >> width
        start, is_mixed = lo, False
        for i in range(lo + one, lo if in_order else hi + one):
            if i < hi and leads[i] >> place_bits == leads[start] >> place_bits:
                is_mixed |= keys[i] >> width < keys[i - one] >> width
                continue
            if is_mixed:
                again[found, 0], again[found, 1], found = start, i, found + 1
            start, is_mixed = np.uint64(i), False
    return found


@kernel
def unpack(keys: Array, tag: Array, edges: Array, first_bucket: int, ranges: Ranges) -> None:
    """Turn the keys of some buckets back into time bits, in place, and tags."""
    step = edges.size - 1 if ranges.first_code.size == 1 else 1  # with one range, all are alike
    for b in range(0, edges.size - 1, step):
        offset = ranges.first_code[(first_bucket + b) % ranges.first_code.size]
        lo, hi = edges[b], edges[b + step]
        unpack_bucket(keys[lo:hi], tag[lo:hi], offset, ranges.base, ranges.tag_bits)
        for i in range(np.uint64(lo), np.uint64(hi if ranges.cause_shift < ranges.tag_bits else 0)):
            tag[i] = spread_out(tag[i], ranges.cause_shift)


@kernel
def unpack_bucket(keys: Array, tag: Array, offset: int, base: int, tag_bits: int) -> None:
    for i in range(keys.size):
        tag[i] = keys[i] & np.uint64((1 << tag_bits) - 1)
        code = np.int64(keys[i] >> np.uint64(tag_bits)) + offset
        keys[i] = code + base if code > 0 else 0


@kernel
def pack_small(bits: Array, event: Array, group: Array, keys: Array) -> tuple[int, int, int]:
    """Validate and pack float64 times as one bucket: base, the lowest label, and their number.

    There are 0 if a time or an event is invalid, the labels are not up to SMALL_GROUPS consecutive
    integers, or the codes leave no room for the tag.
    """
    base, highest, low, high, valid = np.uint64(INFINITY), 0, group[0], group[0], True
    for i in range(bits.size):
        base, highest = min(base, np.uint64(bits[i] - 1)), max(highest, bits[i])
        low, high = min(low, group[i]), max(high, group[i])
        valid &= (bits[i] >= 0) & ((event[i] == 0) | (event[i] == 1))
    k, first, seen = np.int64(high) - np.int64(low) + 1, np.int64(base), np.int64(0)
    if not (valid and highest < INFINITY and 0 < highest - first < 1 << (64 - SMALL_TAG_BITS)):
        return 0, 0, 0
    for i in range(bits.size if 0 < k <= SMALL_GROUPS else 0):
        g = np.int64(group[i]) - np.int64(low)
        seen |= 1 << g
        keys[i] = max(bits[i] - first, 0) << SMALL_TAG_BITS | tag_of(g, np.int64(event[i] != 0))
    return int(first), int(low), int(k if seen and seen == (1 << k) - 1 else 0)
