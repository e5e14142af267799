"""The second pass of net survival: each record's way through a rate table, added up by curve."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import population as kernels
from fastsurv._kernels.lookup import add_to_rows
from fastsurv._kernels.population import Axis, Grid, Lexis, People, Totals
from fastsurv._kernels.tags import ENTRY
from fastsurv._passes.curves import MAX_CURVES, CurveFinder, Curves
from fastsurv._passes.second import Source, Tally
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import index_type
from fastsurv._runtime.jobs import progress_bar
from fastsurv._runtime.threads import blocks, thread_imap
from fastsurv._sources.batch import Fold
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array

YEAR = 365.25  # days
MAX_SUMS = 1 << 25  # curves x times of the grid
EXACT_TIMES, EXACT_SUMS = 1 << 17, 1 << 24  # up to these, every time of the data is on the grid
THIN = 256  # beyond them, only the times with no more at risk than this
_RECORDS_PER_TASK = 1 << 16
_NO_WEIGHTS = np.zeros((0, kernels.N_NODES))

# Each record's age and date at time 0, and its class in the rate table.
Placer = Callable[[Records, int | None], tuple[Array, Array, Array]]


class Extremes(NamedTuple):
    """Over the records: the largest of each at an exit, and the lowest age at time 0."""

    age: float = -np.inf
    date: float = -np.inf
    hazard: float = -np.inf
    youngest: float = np.inf

    def plus(self, other: "Extremes") -> "Extremes":
        age, date, hazard = map(max, self[:3], other[:3])
        return Extremes(age, date, hazard, min(self.youngest, other.youngest))


class Followed(NamedTuple):
    weight: Array  # [curve, time of the grid], as in ``Totals``
    expected: Array
    moved: Tally  # Σw and Σw², by row and kind
    extremes: Extremes

    def plus(self, other: "Followed") -> "Followed":
        return Followed(
            self.weight + other.weight,
            self.expected + other.expected,
            self.moved.added(other.moved),
            self.extremes.plus(other.extremes),
        )


def lexis_of(ages: Array, years: Array, rates: Array) -> Lexis:
    def axis(edges: Array) -> Axis:
        whole = edges[0] + np.arange(int(edges[-1] - edges[0]) + 1)
        # A value just short of a whole year from the first edge can round up to one.
        guide = np.searchsorted(edges, whole - 1e-9 * (edges[0] % 1 > 0 or edges[0] < 0), "right")
        return Axis(np.append(edges, np.inf), np.maximum(guide - 1, 0))

    return Lexis(axis(ages), axis(years), rates.copy())


def grid_times(curves: Curves, days_per_unit: float) -> tuple[Array, bool]:
    """Every day, and as many of the data's own times as there is room for; and whether all."""
    start, k = float(curves.table.start), curves.group.size
    days = np.arange(int(curves.last_time.max() * days_per_unit) + 1) / days_per_unit
    days = days[(days > start) & (days < curves.last_time.max())]
    needed = np.unique(np.concatenate([[start], days, curves.last_time]))
    if k > MAX_CURVES or k * needed.size > MAX_SUMS:
        raise InputError(
            f"groups, strata and age bands make {k:,} curves, and over this follow-up the limit is "
            f"{min(MAX_CURVES, MAX_SUMS // needed.size):,}; use fewer, or a horizon"
        )
    room = min(EXACT_TIMES, EXACT_SUMS // k)
    if np.diff(curves.starts).max() <= room + needed.size:
        every = np.union1d(needed, curves.time)
        if every.size <= room + needed.size:
            return every, True
    thin = np.flatnonzero(curves.at_risk <= THIN)
    thin = thin[np.argsort(curves.at_risk[thin], kind="stable")[:room]]
    return np.union1d(needed, curves.time[thin]), False


def _grid(time: Array, per_year: float, is_weighted: bool) -> Grid:
    scale = 2 * time.size / max(time[-1], 1e-290)
    guide = np.searchsorted((time * scale).astype(np.int64), np.arange(2 * time.size + 3))
    falling = rising = _NO_WEIGHTS
    if is_weighted:
        anchors = np.arange(int(time[-1] / per_year * kernels.ANCHORS) + 2) / kernels.ANCHORS
        falling = np.exp(np.outer(anchors, -kernels.NODES))
        rising = np.exp(np.outer(time / per_year, kernels.NODES))
    guide = guide.clip(None, time.size - 1).astype(np.int32)
    return Grid(time, guide, scale, per_year, falling, rising)


class _Plan(NamedTuple):
    """What a batch needs, wherever it is."""

    table: Lexis
    grid: Grid
    finder: CurveFinder
    place: Placer
    mean_weight: float
    n_kinds: int  # 0 if no weights are wanted
    progress: bool | None


def followed(
    source: Source,
    curves: Curves,
    table: Lexis,
    place: Placer,
    times: Array,
    days_per_unit: float,
    *,
    is_weighted: bool,
    progress: bool | None,
) -> Followed:
    """``times`` is the grid. Without ``is_weighted``, ``weight`` and ``moved`` say nothing."""
    grid = _grid(times, YEAR / days_per_unit, is_weighted)
    n_kinds = is_weighted * (2 + curves.table.has_entry)
    mean_weight = curves.table.mean_weight()
    plan = _Plan(table, grid, CurveFinder.of(curves), place, mean_weight, n_kinds, progress)
    fold = Fold(Followed.plus, lambda part: part.expected.size + part.moved.keys.size)
    return source.each(partial(_of_batch, plan), fold)


def _of_batch(plan: _Plan, records: Records, workers: int | None) -> Followed:
    curve, placed = plan.finder.curves(records, workers), plan.place(records, workers)
    n, n_curves = curve.size, plan.finder.keys.size
    curve = curve.astype(np.uint8 if n_curves <= 256 else np.uint16, copy=False)
    order = np.argsort(curve, kind="stable") if n_curves > 1 else np.arange(n)
    weight, expected = np.zeros((2, n_curves, plan.grid.time.size))
    n_keys, extremes = plan.finder.locator.guide.time.size * plan.n_kinds, Extremes()
    is_dense = n_keys <= 8 * n
    sums, loose = np.zeros((n_keys * is_dense, 2)), []

    def run(task: slice) -> tuple[int, int, Followed]:
        own = curve[rows := order[task]]
        return rows.size, int(own[0]), _of_rows(plan, records, placed, rows, own)

    tasks = blocks(n, max(_RECORDS_PER_TASK, 4 * plan.grid.time.size))
    with progress_bar(n, "rows", plan.progress) as advance:
        for size, first, part in thread_imap(run, tasks, workers):
            weight[first : first + len(part.weight)] += part.weight
            expected[first : first + len(part.weight)] += part.expected
            extremes = extremes.plus(part.extremes)
            if is_dense:
                add_to_rows(sums, part.moved.keys, part.moved.sums.T)
            else:
                loose.append(part.moved)
            advance(size)
    moved = Tally(np.arange(len(sums), dtype=index_type(n_keys)), sums)
    if loose:
        moved = moved.added(Tally(*map(np.concatenate, zip(*loose, strict=True))))
    return Followed(weight, expected, moved, extremes)


def _of_rows(
    plan: _Plan, records: Records, placed: tuple[Array, ...], rows: Array, curve: Array
) -> Followed:
    """Of the curves from the first of these rows to the last. Its keys may repeat."""

    def taken(column: Array | None, dtype: type = np.float64) -> Array:
        return NONE if column is None else column.take(rows).astype(dtype, copy=False)

    def row_of(time: Array) -> Array:
        return locator.find(time, curve, np.zeros(rows.size, np.int64)) - 1

    locator, (age, date, kind) = plan.finder.locator, placed
    exits = row_of(locator.times(records, records.time.take(rows)))
    # The row's own time, which horizon or timefix may have moved.
    time, entry = locator.guide.time.take(exits).astype(np.float64), taken(records.entry)
    copies, multiple = taken(records.counts), taken(records.sample_weight) / plan.mean_weight
    multiple = copies * multiple if copies.size and multiple.size else np.append(copies, multiple)
    people = People(taken(age), taken(date), taken(kind, np.int32), time, entry, multiple)
    starts = np.searchsorted(curve, np.arange(int(curve[0]), int(curve[-1]) + 2))
    shape = starts.size - 1, plan.grid.time.size
    out = Totals(np.zeros(shape), np.zeros(shape), np.empty((2, rows.size)))
    kernels.follow(plan.table, people, starts, plan.grid, out)
    years = time / plan.grid.per_year
    extremes = Extremes(
        (people.age + years).max(),
        (people.date + years).max(),
        out.hazard[0].max(),
        people.age.min(),
    )

    def sums(hazard: Array, own: Array | slice) -> Array:
        found = np.empty((2, hazard.size))
        np.exp(np.minimum(hazard, 300), out=found[0])  # one so large is refused afterwards
        found[0] *= multiple[own] if multiple.size else 1
        np.square(found[0], out=found[1])
        found[1] /= copies[own] if copies.size else 1
        return found

    if not plan.n_kinds:
        return Followed(out.weight, out.expected, Tally(exits[:0], np.zeros((2, 0)).T), extremes)
    keys, values = exits * plan.n_kinds + records.event.take(rows), sums(out.hazard[0], slice(None))
    if (late := np.flatnonzero(entry >= 0)).size:
        entries = row_of(locator.times(records, np.asarray(records.entry).take(rows)))[late]
        keys = np.append(keys, entries * plan.n_kinds + ENTRY)
        values = np.hstack([values, sums(out.hazard[1, late], late)])
    return Followed(out.weight, out.expected, Tally(keys, values.T), extremes)
