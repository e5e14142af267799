"""A threaded, stable sort by stratum and time that carries a payload. See ``_kernels.keys``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastsurv._kernels import keys as kernels
from fastsurv._kernels.columns import Columns
from fastsurv._kernels.keys import Keyed, Ranges
from fastsurv._runtime.arrays import SMALL, for_kernel, part_of, sample
from fastsurv._runtime.threads import runs_of, shares, thread_map
from fastsurv._types import Array

BUCKET, LADEN_BUCKET = 100_000, 40_000  # keys that sort within the second-level cache; with payload
NO_PAYLOAD = np.zeros(0, np.int64)
_MAX_RANGES = 512  # more streams than this make the scatter slow
_BIN_BITS = 14  # ranges are made of 2**14 equal bins of the codes
_KEYS_PER_TASK = 1 << 18


class Sorted(NamedTuple):
    time: Array  # float64 or int64
    tag: Array
    starts: Array
    payload: Array


class InvalidTimeError(Exception):
    """A time is negative, not finite, or -0.0."""


def sort_records(
    sources: Sequence[Columns],
    payload: Array,
    tag_bits: int,
    n_strata: int,
    workers: int | None,
    cause_bits: int = 0,
) -> Sorted:
    """The sources are equally long, and each row of any carries that row of the 64-bit payload.

    The highest ``cause_bits`` of the ``tag_bits`` hold the cause.
    """
    dtype, n = sources[0].time.dtype, sources[0].time.size
    workers = workers if n * len(sources) > 8 * SMALL else 1
    rows = shares(n, workers)
    parts = [_part(source, own) for source in sources for own in rows]
    wanted = n * len(sources) // n_strata // (LADEN_BUCKET if payload.size else BUCKET)
    ranges = _ranges(parts, dtype, tag_bits, wanted, workers)
    if ranges is None or n_strata * ranges.first_code.size > 2 * n * len(sources) + SMALL:
        ranked, distinct = _ranked(sources, workers)
        found = sort_records(ranked, payload, tag_bits, n_strata, workers, cause_bits)
        return found._replace(time=distinct[found.time])
    ranges = ranges._replace(cause_shift=tag_bits - cause_bits)

    def count(part: Columns) -> Array:
        sizes = np.zeros((n_strata, ranges.first_code.size), np.int64)
        if sizes.size == 1:
            return (
                sizes + part.time.size - (0 if part.skip is None else np.count_nonzero(part.skip))
            )
        kernels.count_buckets(part, ranges, sizes)
        return sizes

    sizes = thread_map(count, parts, workers)
    edges = np.append(0, np.cumsum(sum(sizes)))
    cursors = [edges[:-1].reshape(n_strata, -1).copy()]
    for size in sizes[:-1]:
        cursors.append(cursors[-1] + size)
    # One allocation, which the allocator keeps for the next block of a batch. Two it hands back.
    both = np.empty(3 * edges[-1], np.int32)
    keys, tag = both[: 2 * edges[-1]].view(np.uint64), both[2 * edges[-1] :]
    out = Keyed(keys, np.empty(edges[-1] if payload.size else 0, np.int64))

    def pack(i: int) -> None:
        carried = for_kernel(payload[rows[i % len(rows)]]).view(np.int64) if payload.size else None
        kernels.pack(parts[i], carried, ranges, cursors[i], out)

    def finish(buckets: slice) -> None:
        own = edges[buckets.start : buckets.stop + 1]
        data = Keyed(*(column[own[0] : own[-1]] for column in out))
        _sort_buckets(data, sliding_window_view(own - own[0], 2), tag_bits)
        kernels.unpack(keys, tag, own, buckets.start, ranges)
        if dtype == np.float32:
            data.keys.view(np.float64)[:] = data.keys.astype(np.uint32).view(np.float32)

    thread_map(pack, range(len(parts)), workers)
    thread_map(finish, runs_of(edges, _KEYS_PER_TASK), workers)
    starts = edges[:: ranges.first_code.size].copy()
    return Sorted(keys.view(f"{dtype.kind}8"), tag, starts, out.payload.view(payload.dtype))


def _part(source: Columns, rows: slice) -> Columns:
    bits = for_kernel(source.time[rows]).view(f"i{source.time.itemsize}")
    return Columns(bits, *(part_of(column, rows) for column in source[1:]))


def _ranges(
    parts: Sequence[Columns], dtype: np.dtype, tag_bits: int, wanted: int, workers: int | None
) -> Ranges | None:
    """Split the codes into ranges that fit a key, and about ``wanted`` that hold equal shares.

    None if the tag leaves no room for even one bin.
    """
    found = thread_map(lambda part: kernels.bit_range(part.time, part.skip), parts, workers)
    lows, bases, highs = zip(*found, strict=True)
    infinity = np.array(np.inf, dtype).view(parts[0].time.dtype) if dtype.kind == "f" else 2**63
    if min(lows) < 0 or max(highs) >= int(infinity):
        raise InvalidTimeError
    base, span = min(bases), max(max(highs) - min(bases), 0)
    shift = max(span.bit_length() - _BIN_BITS, 0)
    if tag_bits + shift > 64:
        return None
    n_bins = (span >> shift) + 1
    first_bins = np.arange(0, n_bins, min(1 << (64 - tag_bits - shift), n_bins))
    if wanted > 1:
        bits = np.concatenate([sample(part.time) for part in parts[:8]]).astype(np.int64)
        bins = np.sort(bits.clip(base, base + span) - base >> shift)
        first_bins = np.union1d(first_bins, bins[:: bins.size // min(wanted, _MAX_RANGES)])
    of_bin = np.repeat(
        np.arange(first_bins.size, dtype=np.uint16), np.diff(first_bins, append=n_bins)
    )
    return Ranges(base, shift, tag_bits, of_bin, first_bins << shift, tag_bits)


def _sort_buckets(data: Keyed, spans: Array, tag_bits: int) -> None:
    if not data.payload.size:
        _sort_spans(data.keys, spans)
        return
    work = Keyed(np.empty_like(data.keys), np.empty_like(data.payload))
    while len(spans):  # each round has far shorter spans of codes, so there are at most three
        kernels.make_leads(data.keys, spans, tag_bits, work.keys)
        _sort_spans(work.keys, spans)
        again = np.empty((data.keys.size // 2, 2), np.int64)
        spans = again[: kernels.follow_leads(data, spans, tag_bits, work, again)]


def _sort_spans(keys: Array, spans: Array) -> None:
    sizes = spans[:, 1] - spans[:, 0]
    long = np.flatnonzero(sizes > kernels.INSERTION_SORT_MAX)
    if long.size < sizes.size:
        kernels.sort_short(keys, spans)
    elif (sizes * sizes.size == keys.size).all():  # one call, for a batch
        keys.reshape(sizes.size, -1).sort(axis=1)
        return
    for lo, hi in spans[long].tolist():
        keys[lo:hi].sort()


def _ranked(sources: Sequence[Columns], workers: int | None) -> tuple[list[Columns], Array]:
    """With ranks for times, which are too wide for many short strata or long tags; and those."""
    time = np.concatenate(
        [s.time if s.skip is None else np.where(s.skip, 0, s.time) for s in sources]
    )
    rank, distinct = ranks(time, workers)
    own = np.split(rank.astype(np.int64), len(sources))
    ranked = [source._replace(time=time) for source, time in zip(sources, own, strict=True)]
    return ranked, distinct.astype(f"{time.dtype.kind}8")


def sorted_along(values: Array, payload: Array, workers: int | None) -> tuple[Array, Array]:
    """Any float64 or int64 values but NaN in increasing order, with their payload."""
    bits, sign = values.view(np.int64), None
    if signed := bits.min() < 0:
        # Without its sign a negative integer sorts as it should, and a negative float backwards.
        bits, sign = bits & (2**63 - 1), (bits >= 0).view(np.uint8)
    source = Columns(bits, None, None, sign, None)
    bits, _, starts, payload = sort_records([source], payload, 0, 1 + int(signed), workers)
    if signed:
        negative, step = slice(starts[1]), -1 if values.dtype.kind == "f" else 1
        bits[negative], payload[negative] = (
            bits[negative][::step] | -(2**63),
            payload[negative][::step],
        )
    return bits.view(values.dtype), payload


def ranks(values: Array, workers: int | None = 1) -> tuple[Array, Array]:
    """Each value's place among the distinct ones, and those in increasing order."""
    if values.size <= SMALL or values.dtype.char not in "ilqfd":
        distinct, rank = np.unique(values, return_inverse=True)
        return rank, distinct
    wide = values.astype(f"{values.dtype.kind}8", copy=False)
    ordered, rows = sorted_along(wide, np.arange(values.size), workers)
    opens, rank = np.append(True, ordered[1:] != ordered[:-1]), np.empty(values.size, np.int64)
    rank[rows] = np.cumsum(opens) - 1
    return rank, ordered[opens].astype(values.dtype, copy=False)
