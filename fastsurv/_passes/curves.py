"""A row per distinct time of each group and stratum: what the estimators are built from."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import curves as kernels
from fastsurv._kernels import grouping
from fastsurv._kernels.curves import CurveRows
from fastsurv._kernels.members import Slopes
from fastsurv._kernels.rows import add_later, running_sum
from fastsurv._kernels.tags import EVENT, event_of
from fastsurv._passes.members import Owners, Spells, owners_of, spells_of
from fastsurv._passes.second import Locator, Source
from fastsurv._records.labels import Coded
from fastsurv._records.records import NO_ENTRY, Records
from fastsurv._runtime.arrays import code_type, looked_up
from fastsurv._runtime.threads import first_places, runs_of, shares, thread_map
from fastsurv._tabulation.table import Table, segment_of
from fastsurv._types import Array, Label

MAX_CURVES = 20_000
_CELLS_PER_TASK = 200_000
_CELLS_PER_RUN = 1 << 20
_CANCELLED = 1e-24  # influences that cancel within each owner leave this part of their squares


def cells_by_group(table: Table, workers: int | None = 1) -> tuple[Array, Array]:
    """Cell numbers, in increasing order within each group; and where each group starts."""
    parts, k = shares(table.tag.size, workers), len(table.groups)
    tasks, order = range(len(parts)), np.empty(table.tag.size, np.int64)
    cursors = first_places(
        lambda rows, sizes: grouping.count_groups(table.tag[rows], sizes), parts, k, workers
    )
    starts = cursors[0, : k + 1].copy()

    def place(p: int) -> None:
        grouping.order_by_group(table.tag[parts[p]], parts[p].start, cursors[p], order)

    thread_map(place, tasks, workers)
    return order, starts


def sum_of_later(values: Array, starts: Array) -> Array:
    """The sum from each row to the end of its segment."""
    sums = values.astype(np.float64, order="C")
    add_later(sums[:, None] if sums.ndim == 1 else sums, starts)
    return sums


def curve_tasks(starts: Array) -> list[slice]:
    """Runs of whole curves, as slices of ``starts`` that include the end of the last."""
    return [slice(run.start, run.stop + 1) for run in runs_of(starts, _CELLS_PER_TASK)]


@dataclass(eq=False)
class Curves:
    """In order of group, then stratum. Rows include the times at which records only enter."""

    table: Table
    group: Array
    stratum: Array
    starts: Array
    time: Array
    at_risk: Array
    events: Array
    censored: Array
    squares: Array
    n: Array  # records per curve, never weighted
    n_events: Array
    spells: Spells | None = None  # of weighted records with entry, which have no other owners
    owners: Owners | None = None

    @property
    def is_robust(self) -> bool:
        return self.table.is_weighted or self.owners is not None

    @property
    def arrays(self) -> CurveRows:
        bits = self.time.view(np.int64)
        return CurveRows(bits, self.at_risk, self.events, self.censored, self.squares)

    def rows(self, curve: int) -> slice:
        return slice(self.starts[curve], self.starts[curve + 1])

    @property
    def last_time(self) -> Array:
        return self.time[self.starts[1:] - 1]

    def labels(self) -> tuple[Label, ...]:
        return curve_labels(self.table, self.group, self.stratum)

    def at_risk_at(self, curve: int, points: Array) -> Array:
        """At the start itself, those who enter then count too."""
        time, start = self.time[rows := self.rows(curve)], self.table.start
        opens = (points == start) & (self.table.has_entry and time[0] == start)
        following = np.searchsorted(time, points) + opens
        at_risk = self.at_risk[rows].take(following, mode="clip")
        at_risk = np.where((following < time.size) & (points >= start), at_risk, 0)
        return at_risk + opens * (self.events[rows][0] + self.censored[rows][0])

    def hazard(self) -> Array:
        return self.events / np.where(self.events > 0, self.at_risk, 1)

    def greenwood(self, workers: int | None = 1) -> tuple[Array, Array]:
        """S, and the variance of log S for independent records without weights."""
        survival, variance = np.empty(self.time.size), np.empty(self.time.size)

        def run(task: slice) -> None:
            kernels.product_limit(self.arrays, self.starts[task], survival, variance)

        thread_map(run, curve_tasks(self.starts), workers)
        return survival, variance

    def product_limit(self, workers: int | None = 1) -> tuple[Array, Array]:
        """S, and the variance of log S."""
        survival, variance = self.greenwood(workers)
        if self.is_robust:
            variance = self.weighted_variance(self.per_survivor(), workers)
            variance[survival == 0] = np.inf
        return survival, variance

    def per_survivor(self) -> Array:
        """1 / (n - d), the slope of -log S in d. Where nobody survives, nothing can vary."""
        left = self.at_risk - self.events
        left[left <= 0] = np.inf
        return np.reciprocal(left, out=left)

    def areas(self, survival: Array, tau: Array) -> tuple[Array, Array]:
        """The area under each curve up to its tau: from each row's time, and from 0."""
        later, area = np.empty(self.time.size), np.empty(self.group.size)
        kernels.areas_to_come(self.time, survival, self.starts, tau.astype(float), later, area)
        return later, area

    def total_variance(self, loss: Array) -> Array:
        """Per curve, the variance of what has the slope ``loss`` in each row's log(1 - d/n)."""
        return self.total_covariance(loss, np.arange(self.group.size))[0]

    def total_covariance(self, loss: Array, partner: Array, workers: int | None = 1) -> Array:
        """That, and its covariance with another curve, which is 0 unless owners link them."""
        jump = loss * self.per_survivor()
        if self.owners is not None:
            found = self.owners.final_covariance(self._slopes(jump), partner, workers)
            events = self.squares[:, EVENT] if self.table.is_weighted else self.events
            return found * (
                found[0] > _CANCELLED * np.add.reduceat(jump**2 * events, self.starts[:-1])
            )
        if self.table.is_weighted:
            variance = self.weighted_variance(jump, workers)[self.starts[1:] - 1]
        else:
            variance = np.add.reduceat(loss * jump * self.hazard(), self.starts[:-1])
        return np.array([variance, np.zeros(variance.size)])

    def _slopes(self, jump: Array) -> Slopes:
        return Slopes(jump, running_sum(jump * self.hazard(), self.starts))

    def weighted_variance(self, jump: Array, workers: int | None = 1) -> Array:
        """The infinitesimal jackknife's, at each row, of Σ jump (events - at risk × hazard)."""
        if self.owners is not None:
            return self.owners.variance(self._slopes(jump), workers)
        out = np.empty(jump.size)

        def run(task: slice) -> None:
            kernels.jackknife(self.arrays, self.starts[task], jump, out)

        thread_map(run, curve_tasks(self.starts), workers)
        return out

    def effective_at_risk(self) -> Array:
        """The number of equal records that each risk set is worth: (Σ w)² / Σ w²."""
        if not self.table.is_weighted:
            return self.at_risk
        squares = sum_of_later(self.squares @ [1, 1, -1], self.starts)
        return self.at_risk**2 / np.where(squares > 0, squares, np.inf)

    def paired_records(self) -> Records | None:
        """Records with the table's sums of squared weights, which are all that a variance needs."""
        if self.spells is None:
            return None
        table, (exits, entries) = self.table, self.spells.keys
        bits = self.spells.tag_bits
        row, event = (exits >> bits) - 1, event_of(exits)
        group, stratum = (self.per_row(own)[row] for own in (self.group, self.stratum))
        records = Records(self.time[row], event > 0, table.groups.column(group), unit=table.unit)
        records.strata = Coded(stratum.astype(np.int32), table.strata) if table.strata else None
        records.entry = np.append(NO_ENTRY, self.time)[entries >> bits]
        records.sample_weight = self.spells.weight * table.mean_weight()
        return records

    def per_row(self, per_curve: Array) -> Array:
        return per_curve[segment_of(self.starts)]


def curve_labels(table: Table, group: Array, stratum: Array) -> tuple[Label, ...]:
    if group.size > MAX_CURVES:
        raise InputError(
            f"groups and strata make {group.size:,} curves; the limit is {MAX_CURVES:,}"
        )
    groups = table.groups.take(group).labels()
    if table.strata is None:
        return groups
    return tuple(zip(groups, table.strata.take(stratum).labels(), strict=True))


def cells_by_curve(table: Table, workers: int | None) -> tuple[Array, Array, Array, Array]:
    """As ``cells_by_group``, for each group and stratum; and which those are."""
    order, starts = cells_by_group(table, workers)
    if table.starts.size == 2:
        return order, starts, np.arange(starts.size - 1), np.zeros(starts.size - 1, np.int64)
    of_cell = table.stratum[order]
    starts = np.union1d(starts, np.flatnonzero(np.diff(of_cell)) + 1)
    return order, starts, table.at(order[starts[:-1]]).group, of_cell[starts[:-1]]


def _of_single_records(table: Table, workers: int | None) -> Curves:
    """With a cell for each record and one stratum, rows are written with no list of the cells."""
    k, bits, tag = len(table.groups), table.time.view(np.int64), table.tag
    cuts = np.searchsorted(bits, bits[::_CELLS_PER_RUN])  # a run never splits a time
    runs = [slice(*own) for own in pairwise(np.unique([*cuts, bits.size]).tolist())]

    def count(run: slice) -> Array:
        found = np.zeros((k, 3), np.int64)
        kernels.count_plain_rows(bits[run], tag[run], np.full(k, -1), found)
        return found

    each = np.array(thread_map(count, runs, workers))
    before, (sizes, n, n_events) = each.cumsum(axis=0) - each, each.sum(axis=0).T.copy()
    starts = np.append(0, sizes.cumsum())
    time, squares = np.empty(starts[-1], table.time.dtype), np.zeros((0, 3))
    at_risk, events, censored = (np.empty(time.size) for _ in range(3))
    rows = CurveRows(time.view(np.int64), at_risk, events, censored, squares)

    def fill(r: int) -> None:
        state = np.column_stack([starts[:-1] + before[r, :, 0], n - before[r, :, 1]])
        kernels.plain_rows(bits[runs[r]], tag[runs[r]], np.full(k, -1), state, rows)

    thread_map(fill, range(len(runs)), workers)
    return Curves(table, np.arange(k), np.zeros(k, np.int64), starts, time, *rows[1:], n, n_events)


def curves_of(table: Table, workers: int | None) -> Curves:
    is_plain = not (table.count.size or table.is_weighted or table.has_entry or table.subjects)
    if is_plain and table.starts.size == 2 and _CELLS_PER_TASK < table.tag.size < 2**31:
        return _of_single_records(table, workers)
    (order, starts, group, stratum), cells = cells_by_curve(table, workers), table.cells
    tasks, edges = curve_tasks(starts), np.zeros(starts.size, np.int64)
    ends = edges[1:]
    thread_map(
        lambda t: kernels.count_curve_rows(cells.time, order, starts[t], ends[t]), tasks, workers
    )
    size, scale = (
        edges.cumsum(out=edges)[-1],
        1 / table.mean_weight() if table.is_weighted else None,
    )
    time, n = np.empty(size, table.time.dtype), np.empty((group.size, 2), np.int64)
    squares = np.zeros((size * table.is_weighted, 3))
    rows = CurveRows(time.view(np.int64), np.empty(size), np.empty(size), np.empty(size), squares)
    thread_map(
        lambda t: kernels.curve_rows(cells, order, starts[t], ends[t], scale, rows, n[t]),
        tasks,
        workers,
    )
    size = n[:, 0] if table.subjects is None else table.subjects.per_curve
    return Curves(table, group, stratum, edges, time, *rows[1:], size, n[:, 1])


def needs_owners(table: Table) -> bool:
    """A robust variance may need to know whose each exit and entry is, which cells forget."""
    return table.is_dependent or (table.is_weighted and (table.has_owners or table.has_entry))


def curves_with_variance(source: Source, workers: int | None) -> Curves:
    curves = curves_of(table := source.table, workers)
    if needs_owners(table):
        finder = CurveFinder.of(curves)
        spells = spells_of(source, finder.locator, finder.curves)
        curves.owners = owners_of(spells, curves.starts, workers)
        curves.spells = None if table.has_owners else spells
    return curves


class CurveFinder(NamedTuple):
    """Gives each record's curve. Its locator finds the rows."""

    locator: Locator
    keys: Array

    @classmethod
    def of(cls, curves: Curves) -> "CurveFinder":
        keys = curves.group.astype(np.int64) * curves.table.starts.size + curves.stratum
        return cls(Locator.of(curves.table, curves.time, curves.starts), keys)

    def curves(self, records: Records, workers: int | None) -> Array:
        group, like = self.locator.groups(records, workers), self.locator.like
        if like.strata is None:
            return group
        size, stratum = len(like.groups) * like.starts.size, self.locator.strata(records)
        if size > group.size:
            return np.searchsorted(
                self.keys[:-1], group.astype(np.int64) * like.starts.size + stratum
            )
        places = np.searchsorted(self.keys[:-1], np.arange(size)).astype(code_type(self.keys.size))
        keys = group.astype(code_type(size + 1)) * like.starts.size
        return looked_up(places, np.add(keys, stratum, out=keys, casting="unsafe"), workers)
