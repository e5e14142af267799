"""Bootstrap replicates of a table, and the statistics that can be asked of them by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._errors import InputError
from fastsurv._kernels.curves import AREA, QUANTILE, SURVIVAL, Replay, read_replicates
from fastsurv._kernels.draws import GENERATORS, resample
from fastsurv._passes.curves import cells_by_group
from fastsurv._records.labels import classify
from fastsurv._records.records import Records
from fastsurv._resampling.splitting import check_size, share_out
from fastsurv._risk_table import RiskTable
from fastsurv._runtime.jobs import block_rng, generator_state
from fastsurv._tabulation.sorting import table_of_rows
from fastsurv._tabulation.table import Table, starts_of
from fastsurv._types import Array

T = TypeVar("T")

RECORDS_PER_UNIT = 64  # one binomial draw costs about as much as picking this many records
_CELLS_PER_BLOCK = 1 << 19
_READINGS = {"quantile": QUANTILE, "survival": SURVIVAL, "rmst": AREA}


@dataclass(eq=False)
class Resampler:
    """Draws how often each unit, a set of identical records, is in a replicate."""

    units: Records
    table: Table
    unit: Array  # of each cell
    size: Array
    order: Array  # the units by segment, which is a group within a stratum
    starts: Array
    totals: Array
    unit_of_record: Array | None  # None when whole counts are drawn

    @classmethod
    def of(cls, records: Records) -> "Resampler":
        units = records.distinct()
        segment, _ = classify([units.stratum, units.coded_groups(1).codes])
        size, order = np.asarray(units.counts, np.int64), np.argsort(segment, kind="stable")
        totals = np.bincount(segment, size).astype(np.int64)
        check_size(totals)
        by_counts = size.sum() > RECORDS_PER_UNIT * size.size
        single = None if by_counts else np.repeat(order.astype(np.uint32), size[order])
        return cls(
            units, *table_of_rows(units, 1), size, order, starts_of(segment, 1), totals, single
        )

    def draws_per_block(self) -> int:
        return int(np.clip(_CELLS_PER_BLOCK // self.size.size, 1, 100))

    def counts(self, seed: int, block: slice) -> Array:
        """``[draw, unit]``. A block is drawn whole, so a longer run starts with a shorter."""
        rng, draws = block_rng(seed, block), self.draws_per_block()
        counts = np.zeros((draws, self.size.size), np.int32)
        if self.unit_of_record is not None:
            edges = np.append(0, np.cumsum(self.totals))
            resample(generator_state(rng, GENERATORS), self.unit_of_record, edges, counts)
        else:
            counts[:, self.order] = share_out(
                self.size[self.order, None],
                self.starts,
                np.repeat(self.totals[:, None], draws, axis=1),
                lambda left, right, n: rng.binomial(n, left / (left + right)),
            ).T
        return counts[: block.stop - block.start]

    def replicate(self, counts: Array) -> Table:
        table, count = self.table, counts[self.unit].astype(np.float64)
        if table.is_weighted:
            scale = count / table.counts
            table = replace(
                table, weight=table.weight * scale, weight_squared=table.squares * scale
            )
        return replace(table, count=count).take(np.flatnonzero(count))

    def as_given(self, counts: Array) -> RiskTable:
        """A replicate as a caller's function or the reference receives it."""
        table, rows = self.replicate(counts), np.flatnonzero(counts)
        if not (table.has_entry and table.is_weighted):
            return RiskTable(table)
        return RiskTable(table, replace(self.units.take(rows), counts=counts[rows].astype(float)))


@dataclass(eq=False)
class TableStatistic(Generic[T]):
    replicate: Callable[[Array], T]
    function: Callable[[T], ArrayLike]

    def __call__(self, counts: Array) -> Array:
        values = [self.function(self.replicate(own)) for own in counts]
        try:
            return (
                np.array([np.atleast_1d(v) for v in values])
                .astype(np.float64)
                .reshape(len(values), -1)
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"statistic must return a number, or as many numbers each time; "
                f"not {values[0]!r:.80}"
            ) from error


class CurveStatistic:
    """Quantiles, survival probabilities or restricted means of each group, over all its strata."""

    def __init__(self, resampler: Resampler, kind: str, points: Array) -> None:
        self.reading, self.points = _READINGS[kind], points.astype(np.float64)
        table = resampler.table
        each = table.weight / table.counts if table.is_weighted else np.ones(table.tag.size)
        step, died = np.where(table.is_exit, each, -each), each * table.is_event
        order, starts = cells_by_group(table)
        self.curves = []
        for cells in np.split(order, starts[1:-1]):
            if table.strata is not None:
                cells = cells[np.argsort(table.time[cells], kind="stable")]
            row_ends, unit = np.append(np.diff(table.time[cells]) != 0, True), resampler.unit[cells]
            initial, time = np.bincount(unit, step[cells]), table.time[cells[row_ends]]
            self.curves.append(
                Replay(initial, unit.astype(np.uint32), step[cells], died[cells], row_ends, time)
            )

    def __call__(self, counts: Array) -> Array:
        """``[draw, group × point]``."""
        out = np.empty((len(self.curves), len(counts), self.points.size))
        for curve, own in zip(self.curves, out, strict=True):
            read_replicates(counts, curve, self.reading, self.points, own)
        return np.concatenate(out, axis=1)
