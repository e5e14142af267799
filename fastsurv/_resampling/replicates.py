"""Bootstrap replicates of a table, and the statistics that can be asked of them by name."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._errors import InputError
from fastsurv._kernels.curves import (
    AREA,
    QUANTILE,
    SURVIVAL,
    Replay,
    read_incidences,
    read_replicates,
)
from fastsurv._kernels.draws import GENERATORS, resample
from fastsurv._kernels.tags import cause_of
from fastsurv._passes.curves import cells_by_group
from fastsurv._passes.incidence import columns_of
from fastsurv._records.identifiers import keys_of
from fastsurv._records.labels import classify
from fastsurv._records.records import Records
from fastsurv._resampling.owners import Owners
from fastsurv._resampling.splitting import check_size, share_out
from fastsurv._risk_table import RiskTable, table_of_owners
from fastsurv._runtime.jobs import block_rng, generator_state
from fastsurv._sources.column import Column
from fastsurv._tabulation.sorting import table_of_rows
from fastsurv._tabulation.table import Table, starts_of
from fastsurv._types import Array, TimeLike

T = TypeVar("T")

RECORDS_PER_UNIT = 64  # one binomial draw costs about as much as picking this many records
_CELLS_PER_BLOCK = 1 << 19
_READINGS = {"quantile": QUANTILE, "survival": SURVIVAL, "rmst": AREA}


@dataclass(eq=False)
class Urn:
    """Draws, within each segment, as many records as it has. A unit holds ``size`` of them."""

    size: Array
    order: Array  # the units by segment
    starts: Array
    totals: Array
    unit_of_record: Array | None  # None when whole counts are drawn

    @classmethod
    def of(cls, size: Array, segment: Array) -> "Urn":
        order, totals = (
            np.argsort(segment, kind="stable"),
            np.bincount(segment, size).astype(np.int64),
        )
        check_size(totals)
        by_counts = size.sum() > RECORDS_PER_UNIT * size.size
        single = None if by_counts else np.repeat(order.astype(np.uint32), size[order])
        return cls(size, order, starts_of(segment, 1), totals, single)

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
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
        return counts


@dataclass(eq=False)
class Resampler:
    """Draws how often each unit, a set of identical records, is in a replicate.

    Records are drawn within their group and stratum. Clusters or subjects are drawn whole: within
    groups if each has only one, and likewise within strata.
    """

    units: Records
    table: Table
    unit: Array  # of each cell
    size: Array
    urn: Urn
    owner: Array | None  # of each unit, if the urn holds owners

    @classmethod
    def of(cls, records: Records, start_time: TimeLike = None) -> "Resampler":
        units, owner = records.distinct(), None
        size = held = np.asarray(units.counts, np.int64)
        keys = [units.stratum, units.coded_groups(1).codes]
        if units.owner is not None:
            owners = Owners.of(units)
            owner, held = owners.of_row, np.ones(len(owners.levels), np.int64)
            keys = [held, *(own for own in map(owners.constant, keys) if own is not None)]
        table, unit = table_of_rows(units, 1)
        table.start_time = start_time
        return cls(units, table, unit, size, Urn.of(held, classify(keys)[0]), owner)

    def draws_per_block(self) -> int:
        return int(np.clip(_CELLS_PER_BLOCK // self.size.size, 1, 100))

    def counts(self, seed: int, block: slice) -> Array:
        """``[draw, unit]``. A block is drawn whole, so a longer run starts with a shorter."""
        counts = self.urn.draw(block_rng(seed, block), self.draws_per_block())
        counts = counts[: block.stop - block.start]
        return counts if self.owner is None else counts.take(self.owner, axis=1) * self.size

    def as_observed(self) -> Array:
        """The counts of the data themselves, as one draw."""
        return self.size[None].astype(np.int32 if self.owner is None else np.int64)

    def effective_owners(self) -> Array:
        """Per group, (Σ size)² / Σ size² over the owners."""
        assert self.owner is not None
        group, weight = self.units.coded_groups(1).codes, self.units.sample_weight
        both, row = classify([group, self.owner])
        size = np.bincount(both, self.size if weight is None else self.size * weight)
        return np.bincount(group[row], size) ** 2 / np.bincount(group[row], size**2)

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
        if self.owner is not None:
            return self._with_owners(counts // self.size)
        table, rows = self.replicate(counts), np.flatnonzero(counts)
        if not (table.has_entry and table.is_weighted):
            return RiskTable(table)
        return RiskTable(table, replace(self.units.take(rows), counts=counts[rows].astype(float)))

    def _with_owners(self, copies: Array) -> RiskTable:
        """Each copy of a cluster or subject gets a label of its own."""
        rows = np.repeat(np.arange(copies.size), copies)
        copy, records = np.arange(rows.size) - np.searchsorted(rows, rows), self.units.take(rows)
        for name in ("subject", "cluster"):
            if (column := getattr(records, name)) is not None:
                keys = keys_of(column)
                setattr(records, name, Column(copy * keys.size + keys.codes))
        return table_of_owners(records, self.table, 1)


@dataclass(eq=False)
class TableStatistic(Generic[T]):
    replicate: Callable[[Array], T]
    function: Callable[[T], ArrayLike]
    group: Array  # of each unit
    width: int = 0  # how many numbers it gives, once it has been called on the data themselves

    def __call__(self, counts: Array) -> Array:
        """Clusters that span groups can leave a group out of a replicate, which is then NaN."""
        k = int(self.group.max()) + 1
        values = [
            self.function(self.replicate(own))
            if np.bincount(self.group, own, k).all()
            else np.full(self.width, np.nan)
            for own in counts
        ]
        try:
            found = np.array([np.ravel(v) for v in values]).astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"statistic must return a number, or as many numbers each time; "
                f"not {values[0]!r:.80}"
            ) from error
        self.width = found.shape[1]
        return found


def _replays(resampler: Resampler) -> Iterator[tuple[Replay, Array]]:
    """For each group, over all its strata; with its cells."""
    table = resampler.table
    each = table.weight / table.counts if table.is_weighted else np.ones(table.tag.size)
    step, died = np.where(table.is_exit, each, -each), each * table.is_event
    order, starts = cells_by_group(table)
    for cells in np.split(order, starts[1:-1]):
        if table.strata is not None:
            cells = cells[np.argsort(table.time[cells], kind="stable")]
        row_ends, unit = np.append(np.diff(table.time[cells]) != 0, True), resampler.unit[cells]
        initial, time = np.bincount(unit, step[cells]), table.time[cells[row_ends]]
        yield (
            Replay(initial, unit.astype(np.uint32), step[cells], died[cells], row_ends, time),
            cells,
        )


class CurveStatistic:
    """Quantiles, survival probabilities or restricted means of each group."""

    def __init__(self, resampler: Resampler, kind: str, points: Array) -> None:
        self.reading, self.points = _READINGS[kind], points.astype(np.float64)
        self.curves = [curve for curve, _ in _replays(resampler)]

    def __call__(self, counts: Array) -> Array:
        """``[draw, group × point]``."""
        out = np.empty((len(self.curves), len(counts), self.points.size))
        for curve, own in zip(self.curves, out, strict=True):
            read_replicates(counts, curve, self.reading, self.points, own)
        return np.concatenate(out, axis=1)


class IncidenceStatistic:
    """The incidence of some causes in each group, or the area under it."""

    def __init__(self, resampler: Resampler, is_area: bool, points: Array, wanted: Array) -> None:
        self.points, self.place = np.unique(points.astype(np.float64), return_inverse=True)
        self.reading, self.width = AREA if is_area else SURVIVAL, wanted.size
        column = columns_of(resampler.table, wanted)[cause_of(resampler.table.tag)].astype(np.uint8)
        self.curves = [(curve, column[cells]) for curve, cells in _replays(resampler)]

    def __call__(self, counts: Array) -> Array:
        """``[draw, group × cause × point]``."""
        out = np.empty((len(self.curves), len(counts), self.width, self.points.size))
        for (curve, column), own in zip(self.curves, out, strict=True):
            read_incidences(counts, curve, column, self.reading, self.points, own)
        return np.concatenate(out[..., self.place], axis=1).reshape(len(counts), -1)
