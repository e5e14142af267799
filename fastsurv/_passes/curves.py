"""A row per distinct time of each group and stratum: what the estimators are built from."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import curves as kernels
from fastsurv._kernels.rows import running_sum
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._tabulation.table import NONE, Table, segment_of
from fastsurv._types import Array

MAX_CURVES = 20_000
_CELLS_PER_TASK = 200_000


def cells_by_group(table: Table, workers: int | None = 1) -> tuple[Array, Array]:
    """Cell numbers, in increasing order within each group; and where each group starts."""
    parts = shares(table.tag.size, workers)
    sizes = np.zeros((len(parts), len(table.groups) + 8), np.int64)  # padded to a cache line
    thread_map(
        lambda p: kernels.count_groups(table.tag[parts[p]], sizes[p]), range(len(parts)), workers
    )
    starts = np.append(0, np.cumsum(sizes.sum(axis=0)))
    cursors = starts[:-1] + np.cumsum(sizes, axis=0) - sizes
    order = np.empty(table.tag.size, np.int64)

    def place(p: int) -> None:
        kernels.order_by_group(table.tag[parts[p]], parts[p].start, cursors[p], order)

    thread_map(place, range(len(parts)), workers)
    return order, starts[: len(table.groups) + 1]


def sum_of_later(values: Array, starts: Array) -> Array:
    """The sum from each row to the end of its segment."""
    return running_sum(values[::-1].astype(np.float64), values.size - starts[::-1])[::-1]


def _tasks(starts: Array) -> list[slice]:
    """Runs of whole curves, as slices of ``starts`` that include the end of the last."""
    cuts = {
        *np.searchsorted(starts, range(0, starts[-1], _CELLS_PER_TASK)).tolist(),
        starts.size - 1,
    }
    return [slice(lo, hi + 1) for lo, hi in pairwise(sorted(cuts))]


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
    n: Array  # records per curve, never weighted
    n_events: Array

    def rows(self, curve: int) -> slice:
        return slice(self.starts[curve], self.starts[curve + 1])

    @property
    def last_time(self) -> Array:
        return self.time[self.starts[1:] - 1]

    def labels(self) -> tuple[Any, ...]:
        if self.group.size > MAX_CURVES:
            raise InputError(
                f"groups and strata make {self.group.size:,} curves; the limit is {MAX_CURVES:,}"
            )
        groups = self.table.groups.take(self.group).labels()
        if self.table.strata is None:
            return groups
        return tuple(zip(groups, self.table.strata.take(self.stratum).labels(), strict=True))

    def hazard(self) -> Array:
        return self.events / np.where(self.events > 0, self.at_risk, 1)

    def product_limit(self, workers: int | None = 1) -> tuple[Array, Array]:
        """S, and the variance of log S."""
        survival, variance = np.empty(self.time.size), np.empty(self.time.size)

        def run(task: slice) -> None:
            kernels.product_limit(self.at_risk, self.events, self.starts[task], survival, variance)

        thread_map(run, _tasks(self.starts), workers)
        if self.table.weight is not None:
            variance = np.where(survival > 0, self.weighted_variance(self.per_survivor()), np.inf)
        return survival, variance

    def per_survivor(self) -> Array:
        """1 / (n - d), the slope of -log S in d. Where nobody survives, nothing can vary."""
        left = self.at_risk - self.events
        return 1 / np.where(left > 0, left, np.inf)

    def areas(self, survival: Array, tau: Array) -> tuple[Array, Array]:
        """The area under each curve up to its tau: from each row's time, and from 0."""
        later, area = np.empty(self.time.size), np.empty(self.group.size)
        kernels.areas_to_come(self.time, survival, self.starts, tau.astype(float), later, area)
        return later, area

    def total_variance(self, loss: Array) -> Array:
        """Per curve, the variance of what has the slope ``loss`` in each row's log(1 - d/n)."""
        jump = loss * self.per_survivor()
        if self.table.weight is not None:
            return self.weighted_variance(jump)[self.starts[1:] - 1]
        return np.add.reduceat(loss * jump * self.hazard(), self.starts[:-1])

    def weighted_variance(self, jump: Array) -> Array:
        """The infinitesimal-jackknife variance, at each row, of Σ jump (events - at risk × hazard).

        A record's influence is the jump at its event, less the growth of G = Σ jump × hazard while
        it is at risk. The variance is the sum of (weight × influence)².
        """
        exit_row, entry_row, died, square = self._records
        size, drift = self.time.size, running_sum(jump * self.hazard(), self.starts)
        entering = entry_row >= 0
        at_entry = np.where(entering, drift[entry_row], 0)
        final = died * jump[exit_row] - drift[exit_row] + at_entry
        gone = running_sum(np.bincount(exit_row, square * final**2, size), self.starts)

        def still_at_risk(values: Array) -> Array:
            net = np.bincount(exit_row, values, size)
            net -= np.bincount(entry_row[entering], values[entering], size)
            return sum_of_later(net, self.starts) - net

        a, b, c = (still_at_risk(square * at_entry**power) for power in range(3))
        return np.maximum(gone + (a * drift - 2 * b) * drift + c, 0) * (drift > 0)

    @cached_property
    def _records(self) -> tuple[Array, Array, Array, Array]:
        """Per exit cell: its row, its entry's row or -1, its event flag, its squared weights."""
        table = self.table
        order, _ = cells_by_group(table)
        key = (table.group.astype(np.int64) * table.tag.size + table.time_index())[order]
        row = np.empty(order.size, np.int64)
        row[order] = np.cumsum(np.diff(key, prepend=key[0]) != 0)
        exits = table.is_exit
        entry_row = np.full(order.size, -1)
        if table.item is not None:
            entry_row[table.item[~exits]] = row[~exits]
            entry_row = entry_row[table.item]
        square = table.weight_squared[exits] / table.mean_weight() ** 2
        return row[exits], entry_row[exits], table.is_event[exits], square

    def per_row(self, per_curve: Array) -> Array:
        return per_curve[segment_of(self.starts)]


def curves_of(table: Table, workers: int | None) -> Curves:
    order, starts = cells_by_group(table, workers)
    group, stratum = np.arange(len(table.groups)), np.zeros(len(table.groups), np.int64)
    if table.starts.size > 2:
        of_cell = table.stratum[order]
        starts = np.union1d(starts, np.flatnonzero(np.diff(of_cell)) + 1)
        group, stratum = table.tag[order[starts[:-1]]] >> 2, of_cell[starts[:-1]]
    tasks, sizes = _tasks(starts), np.empty(group.size, np.int64)
    thread_map(
        lambda t: kernels.count_curve_rows(table.bits, order, starts[t], sizes[t]), tasks, workers
    )
    row_starts = np.append(0, np.cumsum(sizes))
    time, totals = np.empty(row_starts[-1], table.time.dtype), np.empty((group.size, 2))
    at_risk, events, censored = (np.empty(time.size) for _ in range(3))
    weight = NONE if table.weight is None else table.weight / table.mean_weight()

    def fill(task: slice) -> None:
        cells = table.bits, table.tag, table.count, weight, order, starts[task]
        rows = row_starts[task], time.view(np.int64), at_risk, events, censored
        kernels.curve_rows(*cells, *rows, totals[task])

    thread_map(fill, tasks, workers)
    n, n_events = totals.T.astype(np.int64)
    return Curves(table, group, stratum, row_starts, time, at_risk, events, censored, n, n_events)
