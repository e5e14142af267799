"""Building cells by sorting packed keys, one cell per record. See ``_kernels.keys``."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastsurv._kernels import keys as kernels
from fastsurv._records.labels import Levels
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._tabulation.counting import sample
from fastsurv._tabulation.table import NONE, SMALL, Table, for_kernel
from fastsurv._types import Array

BUCKET = 40_000  # keys that sort within the second-level cache
_MAX_RANGES = 512  # more streams than this make the scatter slow
_BIN_BITS = 14  # ranges are made of 2**14 equal bins of the codes
_KEYS_PER_TASK = 1 << 18
_ZERO = np.zeros(1, np.int64)
_FLOAT, _BOOL, _INT = np.dtype("f8"), np.dtype("?"), _ZERO.dtype


class Source(NamedTuple):
    """Exits, or entries if ``event`` is None."""

    time: Array
    event: Array | None
    group: Array
    stratum: Array | None


class InvalidTimeError(Exception):
    """A time is negative, not finite, or -0.0."""


def sort_cells(
    sources: Sequence[Source], n_groups: int, n_strata: int, workers: int | None
) -> tuple[Array, Array, Array] | None:
    """``time, tag, starts``, or None if exact keys would need more buckets than there are cells."""
    dtype, n = sources[0].time.dtype, sum(source.time.size for source in sources)
    workers = workers if n > 8 * SMALL else 1
    parts = [
        _part(source, rows) for source in sources for rows in shares(source.time.size, workers)
    ]
    lows, bases, highs = zip(
        *thread_map(lambda part: kernels.bit_range(part.time), parts, workers), strict=True
    )
    infinity = np.array(np.inf, dtype).view(parts[0].time.dtype) if dtype.kind == "f" else 2**63
    if min(lows) < 0 or max(highs) >= int(infinity):
        raise InvalidTimeError
    base, tag_bits = min(bases), (4 * n_groups - 1).bit_length()
    span = max(max(highs) - base, 0)
    shift, range_of, first_code = _ranges(parts, base, span, tag_bits, n // n_strata // BUCKET)
    if n_strata * first_code.size > 2 * n + SMALL:
        return None

    def count(part: Source) -> Array:
        sizes = np.zeros((n_strata, first_code.size), np.int64)
        if sizes.size == 1:
            return sizes + part.time.size
        kernels.count_buckets(part.time, part.stratum, base, shift, range_of, sizes)
        return sizes

    sizes = thread_map(count, parts, workers)
    edges = np.append(0, np.cumsum(sum(sizes)))
    cursors = [edges[:-1].reshape(n_strata, -1).copy()]
    for size in sizes[:-1]:
        cursors.append(cursors[-1] + size)
    # One allocation, which the allocator keeps for the next block of a batch. Two it hands back.
    both = np.empty(3 * n, np.int32)
    keys, tag = both[: 2 * n].view(np.uint64), both[2 * n :]

    def pack(i: int) -> None:
        kernels.pack(*parts[i], base, shift, range_of, first_code, tag_bits, cursors[i], keys)

    def finish(buckets: tuple[int, int]) -> None:
        _sort_buckets(keys, edges[buckets[0] : buckets[1] + 1])
        kernels.unpack(keys, tag, edges, *buckets, first_code, base, tag_bits)
        if dtype == np.float32:
            done = keys[edges[buckets[0]] : edges[buckets[1]]]
            done.view(np.float64)[:] = done.astype(np.uint32).view(np.float32)

    thread_map(pack, range(len(parts)), workers)
    cuts = {*np.searchsorted(edges, range(0, n, _KEYS_PER_TASK)).tolist(), edges.size - 1}
    thread_map(finish, list(pairwise(sorted(cuts))), workers)
    return keys.view(f"{dtype.kind}8"), tag, edges[:: first_code.size].copy()


def _part(source: Source, rows: slice) -> Source:
    time, event, group, stratum = source
    return Source(
        for_kernel(time[rows]).view(f"i{time.itemsize}"),
        None if event is None else for_kernel(event[rows]).view(np.uint8),
        for_kernel(group[rows], np.int64),
        None if stratum is None else for_kernel(stratum[rows], np.int32),
    )


def _ranges(
    parts: Sequence[Source], base: int, span: int, tag_bits: int, wanted: int
) -> tuple[int, Array, Array]:
    """Split the codes into ranges that fit a key, and about ``wanted`` that hold equal shares."""
    shift = max(span.bit_length() - _BIN_BITS, 0)
    n_bins = (span >> shift) + 1
    first_bins = np.arange(0, n_bins, min(1 << (64 - tag_bits - shift), n_bins))
    if wanted > 1:
        codes = np.concatenate([sample(part.time) for part in parts[:8]]).astype(np.int64) - base
        bins = np.sort(np.maximum(codes, 0) >> shift)
        first_bins = np.union1d(first_bins, bins[:: bins.size // min(wanted, _MAX_RANGES)])
    widths = np.diff(first_bins, append=n_bins)
    return (
        shift,
        np.repeat(np.arange(first_bins.size, dtype=np.uint16), widths),
        first_bins << shift,
    )


def _sort_buckets(keys: Array, edges: Array) -> None:
    sizes = np.diff(edges)
    large = np.flatnonzero(sizes > kernels.INSERTION_SORT_MAX)
    if large.size == sizes.size and (sizes == sizes[0]).all():  # one call, for a batch
        keys[edges[0] : edges[-1]].reshape(sizes.size, -1).sort(axis=1)
        return
    for lo, hi in zip(edges[large].tolist(), edges[large + 1].tolist(), strict=True):
        keys[lo:hi].sort()


def plain_table(time: Any, event: Any, group: Any) -> Table | None:
    """The table of a few plain float64, bool and int64 arrays, or None for anything else.

    On a few hundred records the general input layer would cost more than the test.
    """
    if not (type(time) is type(event) is type(group) is np.ndarray):
        return None
    if not (time.dtype is _FLOAT and event.dtype is _BOOL and group.dtype is _INT):
        return None
    if not (time.shape == event.shape == group.shape and time.ndim == 1):
        return None
    n = time.size
    if not 0 < n <= SMALL:
        return None
    keys = np.empty(n, np.uint64)
    base, low, k = kernels.pack_small(time.view(_INT), event, group, keys)
    if not k:
        return None
    keys.sort()
    tag, starts = np.empty(n, np.int32), np.array((0, n))
    kernels.unpack(keys, tag, starts, 0, 1, _ZERO, base, kernels.SMALL_TAG_BITS)
    return Table(keys.view(_FLOAT), tag, starts, NONE, NONE, NONE, _consecutive(low, k))


@lru_cache(maxsize=32)
def _consecutive(low: int, k: int) -> Levels:
    return Levels(low + np.arange(k))
