"""Bootstrap replicates of a table, and the statistics that can be asked of them by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.curves import QUANTILE_TOLERANCE, replicate_curves
from fastsurv._kernels.draws import resample
from fastsurv._resampling.splitting import check_size, share_out
from fastsurv._runtime.jobs import block_rng, generator_state
from fastsurv._table.items import arranged, classify, distinct_items
from fastsurv._table.table import Table, starts_of
from fastsurv._types import Array

RECORDS_PER_UNIT = 32  # one binomial draw costs about as much as picking this many records
_CELLS_PER_BLOCK = 1 << 18


@dataclass(eq=False)
class Resampler:
    """Draws how often each unit, a set of identical records, is in a replicate."""

    table: Table  # itemised, with an item per unit
    size: Array
    order: Array  # the units by segment, which is a group within a stratum
    starts: Array
    totals: Array
    unit_of_record: Array | None  # None when whole counts are drawn

    @classmethod
    def of(cls, table: Table) -> "Resampler":
        _, units, _ = distinct_items(table, table.tag)
        segment, _ = classify([units.stratum, units.tag >> 2])
        size, order = units.count.astype(np.int64), np.argsort(segment, kind="stable")
        totals = np.bincount(segment, size).astype(np.int64)
        check_size(totals)
        by_counts = size.sum() > RECORDS_PER_UNIT * size.size
        records = None if by_counts else np.repeat(order, size[order])
        return cls(arranged(units, table), size, order, starts_of(segment, 1), totals, records)

    def draws_per_block(self) -> int:
        return int(np.clip(_CELLS_PER_BLOCK // self.size.size, 1, 100))

    def counts(self, seed: int, block: slice) -> Array:
        """``[draw, unit]``. The last block is drawn whole, so a longer run starts with a shorter."""
        rng, draws = block_rng(seed, block), self.draws_per_block()
        counts = np.zeros((draws, self.size.size), np.int32)
        if self.unit_of_record is not None:
            edges = np.append(0, np.cumsum(self.totals))
            resample(generator_state(rng), self.unit_of_record, edges, counts)
        else:
            counts[:, self.order] = share_out(
                self.size[self.order, None],
                self.starts,
                np.repeat(self.totals[:, None], draws, axis=1),
                lambda left, right, n: rng.binomial(n, left / (left + right)),
            ).T
        return counts[: block.stop - block.start]

    def replicate(self, counts: Array) -> Table:
        table, count = self.table, counts[self.table.item].astype(np.float64)
        if table.weight is not None:
            scale = count / table.counts
            table = replace(
                table, weight=table.weight * scale, weight_squared=table.weight_squared * scale
            )
        return replace(table, count=count).take(np.flatnonzero(count))


@dataclass(eq=False)
class TableStatistic:
    resampler: Resampler
    function: Callable[[Table], Any]

    def __call__(self, counts: Array) -> Array:
        values = [self.function(self.resampler.replicate(own)) for own in counts]
        try:
            return (
                np.array([np.atleast_1d(v) for v in values])
                .astype(np.float64)
                .reshape(len(values), -1)
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"statistic must return a number, or as many numbers each time; not {values[0]!r:.80}"
            ) from error


class CurveStatistic:
    """Quantiles, survival probabilities or restricted means of each group, over all its strata."""

    def __init__(self, table: Table, kind: str, points: Array) -> None:
        self.kind, self.points = kind, points
        time = table.time_index() if table.strata is None else table.time
        row, cell = classify([table.group, time])
        self.time, self.starts = table.time[cell], starts_of(table.group[cell], 1)
        each = np.ones(row.size) if table.weight is None else table.weight / table.counts
        assert table.item is not None
        self.cells = table.item, row, np.where(table.is_exit, each, -each), each * table.is_event

    def __call__(self, counts: Array) -> Array:
        """``[draw, group × point]``."""
        survival = np.empty((len(counts), self.time.size))
        last = np.empty((len(counts), self.starts.size - 1), np.int64)
        replicate_curves(counts, *self.cells, self.starts, survival, last)
        read = {"quantile": _quantile, "survival": _survival, "rmst": _area}[self.kind]
        return np.column_stack([
            read(self.time[lo:hi], survival[:, lo:hi], self.time[last[:, g]], point)
            for g, (lo, hi) in enumerate(pairwise(self.starts))
            for point in self.points
        ])  # fmt: skip


def _quantile(time: Array, survival: Array, end: Array, p: float) -> Array:
    """The midpoint rule of ``quantile_time``, for a stack of curves that end at ``end``."""
    below = (survival <= 1 - p + QUANTILE_TOLERANCE, survival < 1 - p - QUANTILE_TOLERANCE)
    reached, passed = (
        np.where(mask[:, -1], time[mask.argmax(axis=1)], otherwise)
        for mask, otherwise in zip(below, (np.nan, end), strict=True)
    )
    return reached / 2 + passed / 2


def _survival(time: Array, survival: Array, end: Array, t: float) -> Array:
    row = np.searchsorted(time, t, "right")
    value = survival[:, row - 1] if row else np.ones(len(survival))
    return np.where((t > end) & (value > 0), np.nan, value)


def _area(time: Array, survival: Array, end: Array, tau: float) -> Array:
    """A replicate that lacks the longest follow-up holds its last value until tau."""
    edges = np.minimum(np.append(time, tau), tau)
    return edges[0] + (survival * np.diff(edges)).sum(axis=1)
