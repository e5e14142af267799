"""Building a table by counting, when the grid of times, groups and strata is small.

The grid's size is guessed from a sample. The kernel checks every row against it, so a wrong guess
costs time and nothing else: the next attempt uses exact bounds, and after that the caller sorts.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from fastsurv._kernels.cells import Cells
from fastsurv._kernels.count import FREE, MAX_CELLS, Grid, count_records, list_cells
from fastsurv._kernels.tags import CAUSE_SHIFT, EVENT, group_of, regrouped, with_cause
from fastsurv._records.labels import order_used
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import SAMPLE, SMALL, part_of, sample
from fastsurv._runtime.threads import ROWS_PER_THREAD, blocks, thread_count, thread_imap
from fastsurv._tabulation.table import NONE, Table, described, widened
from fastsurv._types import Array

MAX_HASH_SLOTS = 1 << 19  # past this, cache misses make sorting faster
_MIN_PER_STRATUM = 1000  # smaller strata sort so fast that sampling them does not pay
_MAX_LABEL_SPAN = 16  # integer labels this close together index the grid as they are

Tally = tuple[Array, Array]  # the time of each slot, and [stratum, slot, group, kind, layer]


def count_table(records: Records, workers: int | None) -> Table | None:
    """The table, or None if the grid would be larger than the data."""
    if not max(SMALL, _MIN_PER_STRATUM * records.n_strata) < records.time.size < 2**31:
        return None
    times = sample(records.time, records.skip)
    if not (times.min() >= 0 and times.max() < np.inf):
        records.check_times()
    whole = bool((times == np.floor(times)).all())
    repeats = times.size - 1 - int(np.count_nonzero(np.diff(np.sort(times))))
    if not whole and repeats < 8:
        return None
    for group, grid, hashed in _attempts(records, times, whole, repeats, workers):
        if (tally := _count(records, group, grid, hashed, workers)) is not None:
            return _listed(records, tally, grid)
    return None


def _attempts(
    records: Records, times: Array, whole: bool, repeats: int, workers: int | None
) -> Iterator[tuple[Array, Grid, bool]]:
    """Grids to try, each after the last has failed. None has more cells than there are records."""
    n_causes = 1 if records.cause is None else len(records.known_causes().labels)
    n_kinds = n_causes + (1 if records.entry is None else 2)
    room = min(records.time.size, MAX_CELLS) // (records.n_strata * n_kinds)
    group = records.group.values
    as_given = records.coded is None and group.dtype.char in "bhilqBHI"
    labels = sample(group, records.skip) if as_given else None
    if labels is None or int(labels.max()) - int(labels.min()) > _MAX_LABEL_SPAN:
        group, levels = records.coded_groups(workers)
        labels = np.array([0, len(levels) - 1])
    low, k = int(labels.min()), int(labels.max()) - int(labels.min()) + 1

    def attempt(
        n_slots: int, hashed: bool, divisor: float | None = None
    ) -> tuple[Array, Grid, bool]:
        return group, Grid(records.n_strata, n_slots, k, n_kinds, low, n_causes, divisor), hashed

    most, divisor = room // k, None if whole else _divisor(times)
    longest = int(times.max() * (divisor or 1))
    # A sample of m with r repeats suggests m² / 2r distinct values; keep the hash 1/8 full.
    hash_slots = 1 << (4 * times.size**2 // max(repeats, 1)).bit_length()
    if (whole and longest < most) or (divisor and longest < min(most, hash_slots)):
        margin = longest if 2 * longest < most // 16 else longest // 16
        yield attempt(min(longest + margin + 64, most), hashed=False, divisor=divisor)
    elif hash_slots <= min(most, MAX_HASH_SLOTS):
        yield attempt(hash_slots, hashed=True)
    elif most < 4 * (times.size - repeats) or repeats < 8:
        return

    longest, (group, levels) = int(records.check_times()), records.coded_groups(workers)
    low, k, most = 0, len(levels), room // len(levels)
    if whole and longest < most:
        yield attempt(longest + 1, hashed=False)
    if most >= 2:
        yield attempt(min(1 << (most.bit_length() - 1), MAX_HASH_SLOTS), hashed=True)


def _divisor(times: Array) -> float | None:
    """Such as 365.25, if these are all whole numbers divided by it."""
    if times.dtype != np.float64 or not (gap := np.diff(np.unique(times)).min(initial=1)) > 1e-6:
        return None
    divisor = float(f"{1 / gap:.8g}")
    fits = divisor > 1 and times.max() < 2**31
    return divisor if fits and (np.rint(times * divisor) / divisor == times).all() else None


def _count(
    records: Records, group: Array, grid: Grid, hashed: bool, workers: int | None
) -> Tally | None:
    n, size, amounts = (
        records.time.size,
        math.prod(grid[:4]),
        (records.counts, records.sample_weight),
    )
    layers, pattern = 1 if records.sample_weight is None else 3, f"i{records.time.itemsize}"

    def tally(rows: slice) -> Tally | None:
        cells = np.zeros(
            (size + 1, layers), float if layers > 1 or amounts[0] is not None else "u4"
        )
        keys = np.full(grid.n_slots, FREE, pattern) if hashed else None
        counts, weights = (part_of(own, rows) for own in amounts)
        for columns in records.columns(group, rows):
            own = columns._replace(time=columns.time.view(pattern)) if hashed else columns
            if not count_records(own, counts, weights, grid, keys, cells):
                return None
        cells = cells[:-1].reshape(*grid[:4], layers)
        if keys is None:
            slots = np.arange(grid.n_slots)
            return slots / grid.divisor if grid.divisor else slots, cells
        used = np.flatnonzero(keys != FREE)
        used = used if records.skip is None else used[cells[:, used].any(axis=(0, 2, 3, 4))]
        return keys[used].view(records.time.dtype), cells[:, used]

    # Whole counts add exactly in any order. Weights do not, so the data alone set their parts.
    n_parts = min(thread_count(workers), n // size) if layers == 1 else n // (64 * size)
    n_parts = min(max(n_parts, 2 if layers > 1 or workers != 1 else 1), n // ROWS_PER_THREAD, 64)
    tallies = list(thread_imap(tally, blocks(n, math.ceil(n / max(n_parts, 1))), workers))
    found = [own for own in tallies if own]
    return _added(found, hashed) if len(found) == len(tallies) else None


def _added(tallies: list[Tally], hashed: bool) -> Tally:
    slot_time, total = tallies[0]
    if not hashed:
        return slot_time, reduce(lambda a, b: np.add(a, b, out=a), (cells for _, cells in tallies))
    slot_time = np.unique(np.concatenate([widened(time) for time, _ in tallies]))
    total = np.zeros((total.shape[0], slot_time.size, *total.shape[2:]), total.dtype)
    for time, cells in tallies:
        slots = np.searchsorted(slot_time, widened(time))
        for sign in (np.signbit(time), ~np.signbit(time)):  # -0.0 and 0.0 share a slot
            total[:, slots[sign]] += cells[:, sign]
    return slot_time, total


def _listed(records: Records, tally: Tally, grid: Grid) -> Table:
    slot_time, cells = tally[0].astype(f"{records.time.dtype.kind}8"), tally[1]
    if not (slot_time[0] >= 0 and slot_time[-1] < np.inf):
        records.check_times()
    size, starts = np.count_nonzero(cells[..., 0]), np.zeros(grid.n_strata + 1, np.int64)
    amounts = [np.empty(size + 1) if layer < cells.shape[-1] else NONE for layer in range(3)]
    time, tag = np.empty(size + 1, slot_time.dtype), np.empty(size + 1, np.int32)
    further = [with_cause(EVENT, cause, CAUSE_SHIFT) for cause in range(1, grid.n_causes)]
    kinds = np.array([*range(grid.n_kinds - len(further)), *further])
    out = Cells(time.view(np.int64), tag, starts, *amounts)
    list_cells(cells, slot_time.view(np.int64), kinds, out)
    tag = tag[:size]
    if records.coded is not None:
        levels = records.coded.levels
    else:  # drop the groups that the grid had room for but nobody is in, and put the rest in order
        seen = np.bincount(group_of(tag[:SAMPLE]), minlength=grid.n_groups)
        used = np.flatnonzero(seen if seen.all() else np.bincount(group_of(tag)))
        final, levels = order_used(records.group, used + grid.lowest_group)
        if len(levels) < grid.n_groups or (np.diff(final) < 0).any():
            places = np.zeros(grid.n_groups, np.int32)
            places[used] = final
            tag = regrouped(tag, places[group_of(tag)])
    return described((time[:size], tag, starts, *(own[:size] for own in amounts)), levels, records)
