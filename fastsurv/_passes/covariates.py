"""The sums behind the rank tests of numeric covariates z, from a second pass over the records.

Each function gives the score, a gross variance, and a correction to take from that.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.lookup import add_to_rows
from fastsurv._kernels.rows import add_later, running_sum
from fastsurv._passes.curves import sum_of_later
from fastsurv._passes.pooled import Pooled, each_event
from fastsurv._passes.second import ROWS_PER_BLOCK, Locator, Source, Tally
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import looked_up
from fastsurv._runtime.sorting import ranks
from fastsurv._runtime.threads import blocks, thread_imap
from fastsurv._sources.batch import Fold
from fastsurv._types import Array

# From some records' rows at exit and at entry, and their events: a factor for z, and some for z z'.
Factors = Callable[[Array, Array | None, Array], list[Array]]


class Moments(NamedTuple):
    score: Array
    squares: Array  # [factor, covariate, covariate]
    totals: Tally  # Σ z by row, or by row and event; an entry takes its z away

    def added(self, other: "Moments") -> "Moments":
        totals = self.totals.added(other.totals)
        return Moments(self.score + other.score, self.squares + other.squares, totals)


def logrank_sums(source: Source, rows: Pooled, workers: int | None) -> tuple[Array, Array, Array]:
    """Σ d (covariance of z over the risk set) is Σ Λ z z' over records, less Σ d z̄ z̄'."""
    hazard = np.append(0, running_sum(rows.events / rows.at_risk, rows.starts))

    def factors(exits: Array, entries: Array | None, event: Array) -> list[Array]:
        exposure = hazard[exits] if entries is None else hazard[exits] - hazard[entries]
        return [exposure - event, exposure]

    score, squares, totals = _moments(source, rows, factors, by_event=False)
    add_later(at_risk := totals[1:], rows.starts)
    return score, squares[0], _outer(at_risk, rows.events / rows.at_risk**2, workers)


def wilcoxon_sums(source: Source, rows: Pooled, workers: int | None) -> tuple[Array, Array, Array]:
    """Prentice's sums, with b = a* - a.

    Over the orders of d tied events, the z in each place has their mean z̄ and covariance C, and two
    places have the covariance -C / (d - 1). So V is its value at the means, less a multiple of C.
    """
    d, (row, n, starts) = rows.events, each_event(rows)
    a = np.exp(-running_sum(np.log1p(1 / n), starts))
    b = a * np.expm1(running_sum(np.log1p(1 / (n * (n + 2))), starts))
    edges = np.append(0, np.cumsum(d)).astype(np.int64)
    last = edges[1:] - 1  # censored records follow the last of the tied events

    def per_time(values: Array) -> Array:
        return np.bincount(row, values, d.size)

    def per_record(values: Array) -> Array:
        """The last place for a censored record, and twice the tied ones' mean for an event."""
        return np.column_stack([values[last], 2 * per_time(values) / d])

    pairs = per_time(b * (sum_of_later(a, edges) - a))
    tie = 4 * (per_time(a * b) - 2 * pairs / np.maximum(d - 1, 1)) * (d > 1)
    own = 1 - per_record(a), per_record(a * (1 - a - b)), np.outer(tie / d, [0, 1])
    tables = [np.append([0, 0], values) for values in own]
    score, (gross, spread), totals = _moments(
        source, rows, lambda exits, _, event: [t[2 * exits + event] for t in tables], by_event=True
    )
    mean = totals[3::2] / d[:, None]
    x = 2 * mean[row]
    x[last] += totals[2::2]
    half = x * a[:, None]
    half = (sum_of_later(half, starts) - half / 2).T @ (x * b[:, None])
    return score, gross, half + half.T + spread - _outer(mean, tie, workers)


def _outer(z: Array, weights: Array, workers: int | None) -> Array:
    parts = blocks(len(z), ROWS_PER_BLOCK)
    each = thread_imap(lambda own: (z[own].T * weights[own]) @ z[own], parts, workers)
    return sum(each, np.zeros((z.shape[1], z.shape[1])))


def _moments(
    source: Source, rows: Pooled, factors: Factors, by_event: bool
) -> tuple[Array, Array, Array]:
    table, n_keys = rows.table, (rows.cell.size + 1) * (1 + by_event)
    locator = Locator.of(table, rows.time, rows.starts)
    # No test depends on a stratum's origin, and a near one keeps the sums from cancelling.
    known = Fold(lambda a, b: np.where(np.isnan(a), b, a), len)
    origin = source.each(partial(_origins, locator, table.time[table.starts[1:] - 1]), known)
    of_batch = partial(_batch_moments, locator, origin.T, factors, by_event)
    found = source.each(of_batch, Fold(Moments.added, lambda own: own.totals.keys.size))
    return found.score, found.squares, found.totals.dense(n_keys)


def _origins(locator: Locator, last_time: Array, records: Records, workers: int | None) -> Array:
    """The z of a record followed to the end of each stratum, or NaN if the batch has none."""
    stratum = locator.strata(records)
    ends = looked_up(last_time, stratum, workers) if last_time.size > 1 else last_time
    chosen, latest = (
        np.full(last_time.size, -1),
        np.flatnonzero(locator.times(records, records.time) >= ends),
    )
    chosen[stratum[latest]] = latest
    origin = np.full((last_time.size, len(records.extra)), np.nan)
    if latest.size:
        origin[chosen >= 0] = records.take(chosen[chosen >= 0]).numbers().T
    return origin


def _batch_moments(
    locator: Locator,
    origin: Array,
    factors: Factors,
    by_event: bool,
    records: Records,
    workers: int | None,
) -> Moments:
    stratum, n = locator.strata(records), records.time.size
    exits, entries = locator.ends(records, stratum, workers)
    keys = 2 * exits + records.event if by_event else exits
    keys = keys if entries is None else np.append(keys, entries)
    n_keys = (locator.guide.time.size + 1) * (1 + by_event)
    place, used = ranks(keys, workers) if n_keys > keys.size + 1 else (keys, np.arange(n_keys))

    def of_block(own: slice) -> tuple[Array, Array, Array]:
        z = records.numbers(own)
        z -= origin[:, stratum[own]] if origin.shape[1] > 1 else origin
        held = z if records.counts is None else z * records.counts[own]
        linear, *square = factors(
            exits[own], None if entries is None else entries[own], records.event[own]
        )
        return held, (held * linear).sum(axis=1), np.array([(held * f) @ z.T for f in square])

    parts, sums = blocks(n, ROWS_PER_BLOCK), np.zeros((used.size, len(origin)))
    score = squares = np.zeros(1)
    for own, (held, linear, square) in zip(
        parts, thread_imap(of_block, parts, workers), strict=True
    ):
        score, squares = score + linear, squares + square
        add_to_rows(sums, place[own], held)
        if entries is not None:
            add_to_rows(sums, place[n:][own], -held)
    return Moments(score, squares, Tally(used, sums))
