"""Relabellings of a table's records within strata, and the statistic of each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fastsurv._errors import InputError
from fastsurv._kernels.draws import (
    GENERATORS,
    MAX_LANES,
    SHORT_STRATUM,
    deal,
    deal_counts,
    deal_two,
    enumerate_next,
)
from fastsurv._kernels.masks import TILE, has_mask_registers
from fastsurv._kernels.relabel import CellTerms, LaneSums, lanes_of_flags, sweep_lanes
from fastsurv._kernels.relabel_clusters import ClusterTerms, sweep_clusters
from fastsurv._passes.pooled import MAX_TERMS, Pooled, pool
from fastsurv._passes.scores import (
    cell_terms,
    full_sums,
    record_scores,
    score_spread,
    with_zero_row_sums,
)
from fastsurv._passes.sums import chi_squares, standardized
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import extremity
from fastsurv._records.records import Records
from fastsurv._records.values import with_unit
from fastsurv._resampling.owners import Owners
from fastsurv._resampling.splitting import check_size, share_out
from fastsurv._runtime.jobs import block_rng, generator_state
from fastsurv._specs import Weight
from fastsurv._stat_tests.inference import trend_sums
from fastsurv._tabulation.sorting import table_of_rows
from fastsurv._tabulation.table import NONE, Table, starts_of
from fastsurv._types import Array

RECORDS_PER_UNIT = 256  # one hypergeometric draw costs about as much as labelling this many
_PICKS_PER_UNIT = 4  # and as picking this many records at random
_LABELS_IN_CACHE = 1 << 19
_STEPS_PER_BLOCK, _MAX_STEPS = (
    1 << 23,
    1 << 27,
)  # a few milliseconds; and at most a tenth of a second


@dataclass(eq=False)
class Shuffles:
    """The records as *units* that differ only in their label. See ``_kernels.draws``.

    With clusters or subjects, each of those is a unit of size 1, and ``units`` holds their rows.
    """

    units: Records
    size: Array
    starts: Array
    totals: Array  # [stratum, group]
    observed: Array  # the labels as they are, in one lane
    unit_of_row: Array | None = None

    @classmethod
    def of(cls, records: Records) -> "Shuffles":
        if records.owner is not None:
            return cls._of_owners(records)
        (group, levels), (unit_of, units) = records.coded_groups(1), records.classes()
        k = len(levels)
        if units.time.size * k > MAX_TERMS * 2:
            raise InputError("there are too many distinct times for so many groups; use round_to")
        held = np.bincount(unit_of * k + group, records.counts, units.time.size * k)
        held, starts = held.reshape(-1, k), starts_of(units.stratum, 1)
        totals = np.add.reduceat(held, starts[:-1]).astype(np.int64)
        size = np.asarray(units.counts, np.int64)
        check_size(totals.sum(axis=1))
        dtype = np.uint8 if size.max() < 256 else np.int32
        return cls(units, size, starts, totals, np.ascontiguousarray(held[:, 1:, None], dtype))

    @classmethod
    def _of_owners(cls, records: Records) -> "Shuffles":
        owners, (codes, levels) = Owners.of(records), records.coded_groups(1)
        group, stratum = owners.constant(codes), owners.constant(records.stratum)
        noun = "subject" if records.cluster is None else "cluster"
        if group is None or stratum is None:
            remedy = "use logrank, whose robust variance allows for that"
            if group is None and records.cluster is not None:
                remedy = "to shuffle within each, give the clusters as strata, not as cluster"
            raise InputError(
                f"permutation_test moves whole {noun}s within strata, but a {noun} has records in "
                f"more than one {'group' if group is None else 'stratum'}; {remedy}"
            )
        order, starts = np.argsort(stratum, kind="stable"), starts_of(stratum, 1)
        held = group[order, None] == np.arange(len(levels))
        totals, size = np.add.reduceat(held, starts[:-1], dtype=np.int64), np.ones_like(order)
        observed = np.ascontiguousarray(held[:, 1:, None], np.uint8)
        return cls(records, size, starts, totals, observed, np.argsort(order)[owners.of_row])

    @property
    def by_counts(self) -> bool:
        return bool(self.size.sum() > RECORDS_PER_UNIT * self.size.size)

    def log_assignments(self) -> float:
        whole = special.gammaln(self.totals.sum(axis=1) + 1).sum()
        return float(whole - special.gammaln(self.totals + 1).sum())

    def plan(self, n_weights: int) -> tuple[int, int]:
        """Draws per sweep and per block. They depend on the data alone, and so do the results."""
        n_units, planes, _ = self.observed.shape
        dealing = min(self.size.sum(), RECORDS_PER_UNIT * n_units) * planes
        steps = (
            int(dealing + self.units.time.size * planes**2 * n_weights) // 2
            + 16 * (planes + 1) ** 2
        )
        lanes = min(max(_LABELS_IN_CACHE // (n_units * planes), 32), _MAX_STEPS // steps, MAX_LANES)
        lanes = max(lanes - lanes % 64 if lanes > 64 else lanes, 1)
        return lanes, lanes * int(np.clip(_STEPS_PER_BLOCK // (steps * lanes), 1, 16))

    def random(self, rng: np.random.Generator, lanes: int) -> Iterator[Array]:
        """Labels for ``lanes`` draws at a time, without end. Each array replaces the last."""
        labels = np.empty((*self.observed.shape[:2], lanes), self.observed.dtype)
        state, by_counts = generator_state(rng, GENERATORS), self.by_counts
        is_short = _are_tiles(labels) and self.totals.sum(axis=1).max() <= SHORT_STRATUM
        by_binomials = by_counts and labels.shape[1] == 1 and self._binomials_pay(lanes)
        while True:
            if by_binomials:
                before = np.append(0, self.size.cumsum())
                deal_counts(state, before, self.starts, self.totals, labels)
            elif by_counts:
                unlabelled = self.size[:, None]
                for g in range(labels.shape[1]):
                    total = np.repeat(self.totals[:, [g + 1]], lanes, axis=1)
                    labels[:, g] = share_out(unlabelled, self.starts, total, rng.hypergeometric)
                    unlabelled = unlabelled - labels[:, g]
            else:
                kernel = deal_two if is_short else deal
                kernel(state, self.size, self.starts, self.totals, labels)
            yield labels

    def _binomials_pay(self, lanes: int) -> bool:
        """Their tables and their corrections grow as √records; a hypergeometric draw does not."""
        n, product = self.totals.sum(axis=1), self.totals.prod(axis=1, dtype=float)
        picks = 0.4 * n * np.sqrt(n / np.where(product, product, np.inf))
        return bool(
            picks.sum() + np.sqrt(self.size).sum() / lanes < _PICKS_PER_UNIT * self.size.size
        )

    def every(self, lanes: int) -> Iterator[Array]:
        """Labels for every assignment once, and then again."""
        n_strata, k = self.totals.shape
        group = np.repeat(np.tile(np.arange(k), n_strata), self.totals.ravel())
        unit = np.repeat(np.arange(self.size.size), self.size)
        starts = np.append(0, np.cumsum(self.totals.sum(axis=1)))
        while True:
            labels = np.zeros((*self.observed.shape[:2], lanes), self.observed.dtype)
            enumerate_next(group, unit, starts, labels)
            yield labels

    def columns(self, labels: Array) -> dict[str, Array | None]:
        """One draw, ``labels[unit, g - 1]``, as arguments for the reference."""
        counts = np.column_stack([self.size - labels.sum(axis=1, dtype=np.int64), labels])
        unit, group = np.divmod(np.arange(counts.size), counts.shape[1])
        units, own = self.units, {"counts": counts.ravel()}
        if self.unit_of_row is not None:
            unit, group = np.arange(units.time.size), counts.argmax(axis=1)[self.unit_of_row]
            own = {"id": self.unit_of_row}
            if units.cluster is not None:
                own = {"cluster": self.unit_of_row, "counts": np.asarray(units.counts)}
        entry = None if units.entry is None else with_unit(units.entry[unit], units.unit)
        columns = {"time": with_unit(units.time[unit], units.unit), "entry": entry, "group": group}
        return columns | own | {"event": units.event[unit], "strata": units.stratum[unit]}


@dataclass(eq=False)
class Statistic:
    """z for two groups or a trend, and otherwise chi-square; the most extreme over the weights."""

    terms: Sequence[CellTerms | ClusterTerms]
    unit_scores: list[Array]
    fixed_covariances: list[Array]  # for the linear statistic; else each draw has its own
    trend: Array | None
    alternative: str
    has_flags: bool = False  # whether each label is 0 or 1, and each cell an exit

    @classmethod
    def of(
        cls,
        table: Table,
        shuffles: Shuffles,
        weights: Sequence[Weight],
        linear: bool,
        trend: Array | None,
        alternative: str,
    ) -> "Statistic":
        pooled, unit = table_of_rows(shuffles.units, 1)
        rows = pool(pooled, 1)
        values = [weights_at(rows, weight) for weight in weights]
        terms = [cell_terms(rows, own, unit) for own in values]
        if shuffles.unit_of_row is not None:  # a label now stands for all of a cell's records
            unit = shuffles.unit_of_row[unit]
            terms = [own._replace(unit=unit, score=own.score * pooled.counts) for own in terms]
        if linear:
            scores, sizes = [record_scores(unit, own.score) for own in terms], 1.0 * shuffles.totals
            spreads = (score_spread(a, 1.0 * shuffles.size, shuffles.starts) for a in scores)
            fixed = [with_zero_row_sums(-(sizes.T * spread) @ sizes) for spread in spreads]
            terms = [own._replace(coefficient=NONE, at_risk=NONE) for own in terms]
            return cls(terms, scores, fixed, trend, alternative)
        if table.is_dependent:
            robust = [_cluster_terms(rows, *both) for both in zip(values, terms, strict=True)]
            return cls(robust, [], [], trend, alternative)
        has_flags = (
            shuffles.unit_of_row is None and not table.has_entry and shuffles.size.max() == 1
        )
        return cls(terms, [], [], trend, alternative, bool(has_flags))

    def __call__(self, batches: Iterator[Array], draws: int) -> tuple[Array, Array]:
        """The statistic of the next ``draws`` labellings, and whether each has any variance."""
        labels = next(batches)
        k, lanes = labels.shape[1] + 1, labels.shape[2]
        shape = (len(self.terms), math.ceil(draws / lanes), k)
        u, v = np.zeros((*shape, lanes)), np.zeros((*shape, k, lanes))
        for batch in range(shape[1]):
            labels = next(batches) if batch else labels
            for w, terms in enumerate(self.terms):
                if isinstance(terms, ClusterTerms):
                    sweep_clusters(terms, labels, LaneSums(u[w, batch], v[w, batch]))
                elif self.has_flags and _are_tiles(labels) and has_mask_registers():
                    lanes_of_flags(terms, labels, LaneSums(u[w, batch], v[w, batch]))
                else:
                    sweep_lanes(terms, labels, LaneSums(u[w, batch], v[w, batch]))
        each = [self._of_weight(w, u[w], v[w]) for w in range(len(self.terms))]
        values, varies = (np.array(column)[:, :draws] for column in zip(*each, strict=True))
        if len(each) == 1:
            return values[0], varies[0]
        best = extremity(values, self.alternative).argmax(axis=0)
        return values[best, np.arange(draws)], np.asarray(varies.any(axis=0))

    def _of_weight(self, w: int, u: Array, v: Array) -> tuple[Array, Array]:
        k = u.shape[1]
        if k == 2 and self.trend is None:
            score, variance = u[:, 1].ravel(), v[:, 0, 1].ravel()
            if self.fixed_covariances:
                variance = np.full(score.size, self.fixed_covariances[w][1, 1])
            return standardized(score, variance), variance > 0
        score, covariance = full_sums(
            np.moveaxis(u, -1, 1).reshape(-1, k), np.moveaxis(v, -1, 1).reshape(-1, k, k)
        )
        if self.fixed_covariances:
            covariance[:] = self.fixed_covariances[w]
        if self.trend is None:
            statistic, rank = chi_squares(score, covariance)
            return statistic, rank > 0
        score, variance = trend_sums(self.trend, score, covariance)
        return standardized(score, variance), variance > 0


def _are_tiles(labels: Array) -> bool:
    return labels.dtype == np.uint8 and labels.shape[1] == 1 and labels.shape[2] % TILE == 0


def _cluster_terms(rows: Pooled, weights: Array, cells: CellTerms) -> ClusterTerms:
    table, (per_record, hazard) = rows.table, np.full((2, cells.tag.size), np.nan)
    per_record[rows.cell] = weights * (rows.events < rows.at_risk) / rows.at_risk
    hazard[rows.cell] = rows.events / rows.at_risk
    step, died = np.where(table.is_exit, 1, -1) * table.counts, table.is_event * table.counts
    score, negligible = record_scores(cells.unit, cells.score), 1e-24 * (cells.score**2).sum()
    return ClusterTerms(table.starts, cells.unit, step, died, per_record, hazard, score, negligible)


def random_block(
    shuffles: Shuffles, statistic: Statistic, lanes: int, seed: int, block: slice
) -> Array:
    return statistic(shuffles.random(block_rng(seed, block), lanes), block.stop - block.start)[0]
