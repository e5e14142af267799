"""Building a table by counting, when the grid of times, groups and strata is small.

The grid's size is guessed from a sample. The kernel checks every row against it, so a wrong guess
costs time and nothing else: the next attempt uses exact bounds, and after that the caller sorts.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.count import FREE, count_records, list_cells
from fastsurv._records.labels import (
    Levels,
    check_group_count,
    encode,
    order_used,
    value_range,
    with_integer_values,
)
from fastsurv._records.records import Records
from fastsurv._runtime.threads import shares, thread_count, thread_map
from fastsurv._sources.containers import Column
from fastsurv._tabulation.table import NONE, SMALL, Table, for_kernel, widened
from fastsurv._types import Array

MAX_HASH_SLOTS = 1 << 19  # past this, cache misses make sorting faster
_MIN_PER_STRATUM = 1000  # smaller strata sort so fast that sampling them does not pay
_SAMPLE = 2048
_MAX_LABEL_SPAN = 16  # integer labels this close together index the grid as they are


class Grid(NamedTuple):
    hashed: bool
    n_slots: int
    lowest_group: int
    n_groups: int


@cache
def _fractions() -> Array:
    return np.sort(np.random.default_rng(0).random(_SAMPLE))


def sample(column: Array) -> Array:
    return column[(_fractions() * column.size).astype(np.int64)]


def count_table(records: Records, workers: int | None) -> Table | None:
    """The table, or None if the grid would be larger than the data."""
    n_strata = len(records.strata.levels) if records.strata else 1
    if not max(SMALL, _MIN_PER_STRATUM * n_strata) < records.time.size < 2**31:
        return None
    times = sample(records.time)
    if not (times.min() >= 0 and times.max() < np.inf):
        records.check_times()
    whole = bool((times == np.floor(times)).all())
    repeats = _SAMPLE - 1 - int(np.count_nonzero(np.diff(np.sort(times))))
    if not whole and repeats < 8:
        return None
    group = records.group = with_integer_values(records.group)
    labels = sample(group.values)
    if int(labels.max()) - int(labels.min()) > _MAX_LABEL_SPAN:
        codes, levels = encode(group, workers)
        check_group_count(len(levels), records.name("group"))
        group = Column(codes, None, levels.values, levels.order)
    else:
        levels = None
    for grid in _grids(records, group.values, whole, repeats, workers):
        table = _count(records, group, grid, workers)
        if table is not None:
            table.groups = table.groups if levels is None else levels
            return table
    return None


def _grids(
    records: Records, group: Array, whole: bool, repeats: int, workers: int | None
) -> Iterator[Grid]:
    """Grids to try, each after the last has failed. None has more cells than there are records."""
    width = (len(records.strata.levels) if records.strata else 1) * _kinds(records)
    room = records.time.size // width
    low, high = int(sample(group).min()), int(sample(group).max())
    most = room // (high - low + 1)
    longest = int(sample(records.time).max())
    # A sample of m with r repeats suggests m² / 2r distinct values; keep the hash 1/8 full.
    hash_slots = 1 << (4 * _SAMPLE**2 // max(repeats, 1)).bit_length()
    if whole and longest < most:
        margin = longest if 2 * longest < most // 16 else longest // 16
        yield Grid(False, min(longest + margin + 64, most), low, high - low + 1)
    elif hash_slots <= min(most, MAX_HASH_SLOTS):
        yield Grid(True, hash_slots, low, high - low + 1)
    elif most < 4 * (_SAMPLE - repeats) or repeats < 8:
        return

    records.check_times()
    low, high = value_range(group, workers)
    most = room // (high - low + 1)
    if whole and (longest := int(records.time.max())) < most:
        yield Grid(False, longest + 1, low, high - low + 1)
    if most >= 2:
        yield Grid(True, min(1 << (most.bit_length() - 1), MAX_HASH_SLOTS), low, high - low + 1)


def _kinds(records: Records) -> int:
    return 2 if records.entry is None else 3


def _count(records: Records, group: Column, grid: Grid, workers: int | None) -> Table | None:
    n = records.time.size
    n_strata = len(records.strata.levels) if records.strata else 1
    shape = (n_strata, grid.n_slots, grid.n_groups, _kinds(records))
    pattern = np.dtype(f"i{records.time.itemsize}")

    def tally(part: slice, amount: Array | None = None) -> tuple[Array, Array] | None:
        cells = np.zeros(shape, np.uint32 if amount is None else np.float64)
        keys = np.full(grid.n_slots, FREE, pattern) if grid.hashed else None
        shared = (
            for_kernel(group.values[part]),
            grid.lowest_group,
            for_kernel(records.strata.codes[part]) if records.strata else None,
            None if amount is None else for_kernel(amount[part]),
        )
        exits = (records.time, for_kernel(records.event[part]).view(np.uint8))
        for column, event in [exits] if records.entry is None else [exits, (records.entry, None)]:
            time = for_kernel(column[part])
            if not count_records(
                time.view(pattern) if grid.hashed else time, event, *shared, keys, cells
            ):
                return None
        if keys is None:
            return np.arange(grid.n_slots), cells
        used = np.flatnonzero(keys != FREE)
        return keys[used].view(records.time.dtype), cells[:, used]

    def total(amount: Array | None) -> tuple[Array, Array] | None:
        # Whole counts add exactly in any order. Floats do not, so they take one thread.
        threads = min(thread_count(workers), max(2, n // int(np.prod(shape))))
        parts = shares(n, threads if amount is None else 1)
        tallies = [t for t in thread_map(lambda p: tally(p, amount), parts, threads) if t]
        return _add_tallies(tallies, grid) if len(tallies) == len(parts) else None

    counted = total(records.counts)
    if counted is None:
        return None
    slot_time, cells = counted
    slot_time = slot_time.astype(widened(records.time[:1]).dtype)
    if not (slot_time[0] >= 0 and slot_time[-1] < np.inf):
        records.check_times()
    time, tag, count, starts = _listed(cells, slot_time)
    tag, levels = _final_tags(tag, group, grid)
    table = Table(time, tag, starts, count, NONE, NONE, levels)
    if records.sample_weight is not None:
        weight = records.sample_weight * (1 if records.counts is None else records.counts)
        sums = [total(amount) for amount in (weight, weight * records.sample_weight)]
        table.weight, table.weight_squared = (s[1][cells != 0] for s in sums if s)
    return table


def _add_tallies(tallies: list[tuple[Array, Array]], grid: Grid) -> tuple[Array, Array]:
    slot_time, total = tallies[0]
    if not grid.hashed:
        for _, cells in tallies[1:]:
            total += cells
        return slot_time, total
    slot_time = np.unique(np.concatenate([widened(time) for time, _ in tallies]))
    total = np.zeros((total.shape[0], slot_time.size, *total.shape[2:]), total.dtype)
    for time, cells in tallies:
        slots = np.searchsorted(slot_time, widened(time))
        for sign in (np.signbit(time), ~np.signbit(time)):  # -0.0 and 0.0 share a slot
            total[:, slots[sign]] += cells[:, sign]
    return slot_time, total


def _listed(cells: Array, slot_time: Array) -> tuple[Array, Array, Array, Array]:
    size = np.count_nonzero(cells) + 1
    time, tag, count = np.empty(size, slot_time.dtype), np.empty(size, np.int32), np.empty(size)
    starts = np.empty(cells.shape[0] + 1, np.int64)
    list_cells(cells, slot_time.view(np.int64), time.view(np.int64), tag, count, starts)
    return time[:-1], tag[:-1], count[:-1], starts


def _final_tags(tag: Array, group: Column, grid: Grid) -> tuple[Array, Levels]:
    """Drop the groups that the grid had room for but nobody is in, and put the rest in order."""
    codes, in_grid = encode(Column(tag >> 2))
    final, levels = order_used(group, in_grid.values.astype(np.int64) + grid.lowest_group)
    if len(levels) < grid.n_groups or (np.diff(final) < 0).any():
        tag = (4 * final[codes] + (tag & 3)).astype(np.int32)
    return tag, levels
