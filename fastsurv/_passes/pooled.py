"""A row per event time of each stratum: over all groups, or with a column per group."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import rows as kernels
from fastsurv._kernels.cells import COUNT, WEIGHT, WEIGHT_SQUARED, Chunks
from fastsurv._kernels.rows import EventRows
from fastsurv._passes.chunks import chunks_of
from fastsurv._runtime.threads import thread_imap, thread_map
from fastsurv._tabulation.table import Table, segment_of
from fastsurv._types import Array

MAX_TERMS = 200_000_000  # event times x groups


@dataclass(eq=False)
class Pooled:
    """Numbers of records, never sampling weights."""

    table: Table
    chunks: Chunks
    cell: Array  # the first cell of each event time
    at_risk: Array
    events: Array

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.cell, self.table.starts)

    @cached_property
    def time(self) -> Array:
        return self.table.time[self.cell]

    def of_chunk(self, c: int) -> slice:
        return slice(*np.searchsorted(self.cell, self.chunks.edges[c : c + 2]))

    def survival_before(self, extra_at_risk: float = 0) -> Array:
        """S(t-) = Π (1 - d / (n + extra)) over the earlier event times of the stratum."""
        out, rows = np.empty(self.cell.size), EventRows(self.cell, self.at_risk, self.events)
        kernels.survival_before(rows, float(extra_at_risk), self.starts, out)
        return out


def pool(table: Table, workers: int | None, chunks: Chunks | None = None) -> Pooled:
    chunks = edges, carry = chunks or chunks_of(table, workers)
    cells, tasks = table.cells, range(edges.size - 1)
    sizes = thread_map(
        lambda c: kernels.count_event_times(cells, *edges[c : c + 2]), tasks, workers
    )
    rows = np.cumsum([0, *sizes])
    out = np.empty(rows[-1], np.int64), np.empty(rows[-1]), np.empty(rows[-1])

    def fill(c: int) -> None:
        own = EventRows(*(column[rows[c] : rows[c + 1]] for column in out))
        kernels.pooled_rows(cells, edges[c], edges[c + 1], carry[c, COUNT].sum(), own)

    thread_map(fill, tasks, workers)
    return Pooled(table, chunks, *out)


def each_event(rows: Pooled) -> tuple[Array, Array, Array]:
    """With ties broken: each event's row, the number at risk, and where each stratum starts."""
    edges = np.append(0, np.cumsum(rows.events)).astype(np.int64)
    if edges[-1] > MAX_TERMS:
        raise InputError(f"this method ranks every event, and its limit is {MAX_TERMS:,} events")
    row = segment_of(edges)
    return row, rows.at_risk[row] - (np.arange(row.size) - edges[row]), edges[rows.starts]


def tie_factor(at_risk: Array, events: Array) -> Array:
    return events * (at_risk - events) / np.maximum(at_risk - 1, 1)


class Terms(NamedTuple):
    """Arrays of shape (groups, event times), before any weight w is applied."""

    at_risk: Array
    events: Array
    expected: Array
    variance: Array


def event_terms(pooled: Pooled, workers: int | None) -> Iterator[Terms]:
    """What each event time adds to the log-rank sums, a chunk at a time."""
    table, (edges, carry), scale = pooled.table, pooled.chunks, pooled.table.mean_weight()
    if pooled.cell.size * len(table.groups) > MAX_TERMS:
        raise InputError(
            f"{pooled.cell.size:,} event times by {len(table.groups):,} groups is past the limit "
            f"of {MAX_TERMS:,} terms; round the times with round_to"
        )

    def of_chunk(c: int) -> Terms:
        rows = pooled.of_chunk(c)

        def by_group(layer: int) -> Array:
            out = np.zeros((2, len(table.groups), rows.stop - rows.start))
            after, cell = carry[c, layer].copy(), pooled.cell[rows]
            kernels.group_rows(table.cells, edges[c + 1], layer, after, cell, out)
            return out

        (at_risk, events), n, d = by_group(COUNT), pooled.at_risk[rows], pooled.events[rows]
        if not table.is_weighted:
            share = at_risk / n
            return Terms(at_risk, events, d * share, tie_factor(n, d) * share * (1 - share))
        squares = by_group(WEIGHT_SQUARED)[0] / scale**2 * (at_risk > 0)
        at_risk, events = by_group(WEIGHT) / scale * (at_risk > 0)
        share = at_risk / at_risk.sum(axis=0)
        spread = squares * (1 - share) ** 2 + (squares.sum(axis=0) - squares) * share**2
        return Terms(at_risk, events, events.sum(axis=0) * share, tie_factor(n, d) / n * spread)

    return thread_imap(of_chunk, range(edges.size - 1), workers)
