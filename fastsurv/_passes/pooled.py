"""A row per event time of each stratum: over all groups, or with a column per group."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import rows as kernels
from fastsurv._passes.chunks import Chunks, chunks_of
from fastsurv._runtime.threads import thread_map
from fastsurv._tabulation.table import Table, segment_of
from fastsurv._types import Array

MAX_TERMS = 200_000_000  # event times x groups


@dataclass(eq=False)
class Pooled:
    """Numbers of records, never sampling weights."""

    table: Table
    cell: Array  # the first cell of each event time
    at_risk: Array
    events: Array

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.cell, self.table.starts)

    @cached_property
    def time(self) -> Array:
        return self.table.time[self.cell]

    def survival_before(self, extra_at_risk: float = 0) -> Array:
        """S(t-) = Π (1 - d / (n + extra)) over the earlier event times of the stratum."""
        out = np.empty(self.cell.size)
        at_risk = self.at_risk + extra_at_risk if extra_at_risk else self.at_risk
        kernels.survival_before(at_risk, self.events, self.starts, out)
        return out

    def at_cells(self, values: Array) -> Array:
        """For each cell, the value at its stratum's latest event time so far, or else 0."""
        marks = np.zeros(self.table.tag.size, np.int64)
        marks[self.cell] = 1
        rows = np.cumsum(marks)
        begun = rows > np.repeat(self.starts[:-1], np.diff(self.table.starts))
        return np.append(0.0, values)[rows * begun]


def pool(table: Table, workers: int | None, chunks: Chunks | None = None) -> Pooled:
    edges, carry = chunks or chunks_of(table, workers)
    time, tasks = table.bits, range(edges.size - 1)

    def count(c: int) -> int:
        return kernels.count_event_times(time, table.tag, table.starts, edges[c], edges[c + 1])

    rows = np.cumsum([0, *thread_map(count, tasks, workers)])
    out = np.empty(rows[-1], np.int64), np.empty(rows[-1]), np.empty(rows[-1])

    def fill(c: int) -> None:
        own = (column[rows[c] : rows[c + 1]] for column in out)
        cells = time, table.tag, table.count, table.starts
        kernels.pooled_rows(*cells, edges[c], edges[c + 1], carry[c, 0].sum(), *own)

    thread_map(fill, tasks, workers)
    return Pooled(table, *out)


def each_event(rows: Pooled) -> tuple[Array, Array, Array]:
    """With ties broken: each event's row, the number at risk, and where each stratum starts."""
    edges = np.append(0, np.cumsum(rows.events)).astype(np.int64)
    if edges[-1] > MAX_TERMS:
        raise InputError(f"this method ranks every event, and its limit is {MAX_TERMS:,} events")
    row = segment_of(edges)
    return row, rows.at_risk[row] - (np.arange(row.size) - edges[row]), edges[rows.starts]


class Terms(NamedTuple):
    """Arrays of shape (event times, groups), before any weight w is applied."""

    at_risk: Array
    events: Array
    expected: Array
    variance: Array


def by_group(pooled: Pooled, amount: Array) -> tuple[Array, Array]:
    """The ``amount`` at risk and with an event, per event time and group."""
    table = pooled.table
    shape = (pooled.cell.size, len(table.groups))
    if shape[0] * shape[1] > MAX_TERMS:
        raise InputError(
            f"{shape[0]:,} event times by {shape[1]:,} groups is past the limit of {MAX_TERMS:,} "
            "terms; round the times with round_to"
        )
    at_risk, events = np.empty(shape), np.zeros(shape)
    kernels.group_rows(table.tag, amount, table.starts, pooled.cell, at_risk, events)
    return at_risk, events


def tie_factor(pooled: Pooled) -> Array:
    n, d = pooled.at_risk, pooled.events
    return d * (n - d) / np.maximum(n - 1, 1)


def event_terms(pooled: Pooled) -> Terms:
    """What each event time adds to the log-rank sums."""
    table = pooled.table
    at_risk, events = by_group(pooled, table.count)
    if table.weight is None:
        share = at_risk / pooled.at_risk[:, None]
        variance = tie_factor(pooled)[:, None] * share * (1 - share)
        return Terms(at_risk, events, pooled.events[:, None] * share, variance)
    present, scale = at_risk > 0, table.mean_weight()
    at_risk, events = by_group(pooled, table.weight / scale)
    at_risk *= present
    squares = by_group(pooled, table.weight_squared / scale**2)[0] * present
    share = at_risk / at_risk.sum(axis=1, keepdims=True)
    others = squares.sum(axis=1, keepdims=True) - squares
    spread = squares * (1 - share) ** 2 + others * share**2
    variance = (tie_factor(pooled) / pooled.at_risk)[:, None] * spread
    return Terms(at_risk, events, events.sum(axis=1, keepdims=True) * share, variance)
