"""One sorted outcome against blocks of features.

Complete features coded 0 to 3 share the pooled table, so they run side by side as lanes, or by
their non-zeros. Any other feature gets a table of its own, cut from the sorted one.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fastsurv._dataset import Dataset, loaded
from fastsurv._errors import InputError
from fastsurv._kernels.relabel import (
    MAX_CODE,
    LaneSums,
    count_labels,
    sparse_keys,
    sweep_lanes,
    sweep_sparse,
)
from fastsurv._kernels.rows import running_sum
from fastsurv._kernels.tags import regrouped
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import cell_terms, full_sums
from fastsurv._passes.weights import weights_at
from fastsurv._records.labels import Levels
from fastsurv._records.values import missing_value
from fastsurv._request import Request
from fastsurv._runtime.jobs import block_rng
from fastsurv._runtime.threads import blocks, runs_of
from fastsurv._sources.arguments import is_name, is_streamed, several
from fastsurv._specs import Weight
from fastsurv._stat_tests.cautions import weights_thin_until
from fastsurv._stat_tests.variances import ROBUST, variance_type
from fastsurv._studies.features import Features
from fastsurv._studies.sets import (
    RECORDS_PER_BLOCK,
    Doubts,
    Stack,
    Tests,
    check_levels,
    owners_of,
    set_tests,
)
from fastsurv._tabulation.build import adjusted
from fastsurv._tabulation.sorting import table_of_rows
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array, ColumnLike

_LANES_IN_CACHE = 1 << 19
_SWEEPS_PER_BLOCK = 4
_MAX_SPARSE_BLOCK = 1 << 14


class Pairing:
    """Which row of the features goes with each record, and with each cell of the table."""

    def __init__(self, scanner: "Scanner", row_of_record: Array) -> None:
        self.rows, self.row = row_of_record, row_of_record[scanner.record]
        self._table, self._n_rows = scanner.table, scanner.features.n_rows

    @cached_property
    def cell_of(self) -> Array:
        cells = np.full((self._n_rows, 1 + self._table.has_entry), -1)
        cells[self.row, 1 * ~self._table.is_exit] = np.arange(self.row.size)
        return cells


class Scanner:
    def __init__(
        self, request: Request, given: ColumnLike, weight: Weight, alternative: str, variance: str
    ) -> None:
        names = (
            [name for name in several(given, {}) if is_name(name)]
            if is_streamed(request.data)
            else []
        )
        labels = tuple((f"feature {name!r}", name) for name in names)
        request = loaded(request._replace(labels=labels))._replace(labels=())
        self.features = features = Features(given, request.data)
        self.records = Dataset(request).records()
        features.check_rows(request)
        table, self.record = table_of_rows(self.records, request.workers)
        self.table = table = adjusted(table, request)
        self.weight, self.alternative, self.omit = weight, alternative, request.nan_policy == "omit"
        self.variance_type = variance_type(table, variance)
        self.is_robust, self.doubts = self.variance_type == ROBUST, [Doubts()]
        self.owner = owners_of(self.records, self.record) if self.is_robust else None
        self.shares_table = not ((table.count != 1).any() or table.is_weighted or self.is_robust)
        self.doubts.append(Doubts(weights_thin_until(table, [weight], 1)))
        rows = pool(table, 1)
        self.terms = *_, score, c, at_risk = cell_terms(rows, w := weights_at(rows, weight), NONE)
        # An uneven weight rests on fewer events: Σ w² d / Σ w⁴ d for each unit of variance.
        top = np.abs(w).max(initial=0) or 1.0
        second, fourth = (((w / top) ** power * rows.events).sum() for power in (2, 4))
        self.events_per_variance = second / fourth / top**2 if fourth else 1.0
        self.lanes = int(np.clip(_LANES_IN_CACHE // features.n_rows // 32 * 32, 32, 512))
        self.lanes = min(self.lanes, max(1, (1 << 27) // features.n_rows))
        if features.sparse is not None:
            so_far = (running_sum(values, table.starts) for values in (c, c * at_risk))
            self.sparse_terms = np.column_stack([table.stratum, score, *so_far])

    def blocks(self) -> list[slice]:
        n_features = self.features.names.size
        if not self.shares_table:
            return blocks(n_features, RECORDS_PER_BLOCK // self.features.n_rows)
        if self.features.sparse is None:
            in_cache = self.lanes * self.features.n_rows <= _LANES_IN_CACHE
            return blocks(n_features, self.lanes * (_SWEEPS_PER_BLOCK if in_cache else 1))
        by_size = (run.start for run in runs_of(self.features.sparse.indptr, RECORDS_PER_BLOCK))
        cuts = sorted({*by_size, *range(0, n_features, _MAX_SPARSE_BLOCK), n_features})
        return [slice(lo, hi) for lo, hi in pairwise(cuts)]

    def shuffles(self, seed: int, block: slice) -> list[Array]:
        """For each draw, the feature row that each record is paired with, within its stratum."""
        rows, stratum = self.records.callers_row(), self.records.stratum
        rng, places = block_rng(seed, block), np.argsort(stratum, kind="stable")
        draws = np.empty((block.stop - block.start, rows.size), np.int64)
        for draw in draws:
            order = rng.permutation(rows.size)
            draw[places] = rows[order[np.argsort(stratum[order], kind="stable")]]
        return list(draws)

    def log_pvalues(self, rows: Array) -> Array:
        pairing = Pairing(self, rows)
        return np.concatenate([self.run(pairing, block).log10_pvalue for block in self.blocks()])

    def run(self, pairing: Pairing, block: slice) -> Tests:
        n_features = block.stop - block.start
        if self.shares_table:
            sums = self._dense_sums if self.features.sparse is None else self._sparse_sums
            size, u, v, plain = sums(pairing, block)
            size[:, 0] = pairing.rows.size - size[:, 1:].sum(axis=1)
            k = max(2, int(np.flatnonzero(size[plain].any(axis=0)).max(initial=0)) + 1)
            tests = Tests.of(
                size[:, :k] * plain[:, None], *full_sums(u[:, :k], v[:, :k, :k]), self.alternative
            )
        else:
            tests, plain = Tests.blank(n_features), np.zeros(n_features, bool)
        others = np.flatnonzero(~plain)
        for part in blocks(others.size, RECORDS_PER_BLOCK // self.features.n_rows):
            codes = np.array([self.codes(pairing, block.start + j) for j in others[part]])
            present = (codes >= 0).any(axis=1)
            tests.put(others[part], Tests.blank(len(codes)))
            if present.any():
                found, doubts = set_tests(self.stack(codes[present]), self.weight, self.alternative)
                self.doubts.append(doubts)
                tests.put(others[part][present], found)
        return tests

    @staticmethod
    def _zeros(n_features: int) -> tuple[Array, Array, Array, Array]:
        k = MAX_CODE + 1
        return (
            np.zeros((n_features, k)),
            np.zeros((n_features, k)),
            np.zeros((n_features, k, k)),
            np.ones(n_features, bool),
        )

    def _dense_sums(self, pairing: Pairing, block: slice) -> tuple[Array, Array, Array, Array]:
        size, u, v, plain = self._zeros(block.stop - block.start)
        dense = self.features.dense(block)
        dense = (
            dense.view(np.uint8) if dense.itemsize == 1 else dense
        )  # copies faster than it casts
        for part in blocks(plain.size, self.lanes):
            values = dense[:, part]
            with np.errstate(invalid="ignore"):
                codes = values.astype(np.uint8, order="C")
            highest = codes.max(axis=0)
            plain[part] = highest <= MAX_CODE
            if values.dtype.itemsize > 1:  # a byte that is no code is caught by its size
                plain[part] &= (codes == values).all(axis=0)
            k = max(int(highest[plain[part]].max(initial=1)), 1) + 1
            labels = codes[:, None]
            if k > 2:
                labels = (labels == np.arange(1, k, dtype=np.uint8)[:, None]).view(np.uint8)
            counted = np.zeros(labels.shape[1:], np.uint32)
            count_labels(labels, pairing.rows, counted)
            size[part, 1:k] = counted.T
            lane_u, lane_v = np.zeros((k, codes.shape[1])), np.zeros((k, k, codes.shape[1]))
            sweep_lanes(self.terms._replace(unit=pairing.row), labels, LaneSums(lane_u, lane_v))
            u[part, :k], v[part, :k, :k] = lane_u.T, lane_v.transpose(2, 0, 1)
        return size, u, v, plain

    def _sparse_sums(self, pairing: Pairing, block: slice) -> tuple[Array, Array, Array, Array]:
        size, u, v, plain = self._zeros(block.stop - block.start)
        matrix = self.features.sparse
        pointers = matrix.indptr[block.start : block.stop + 1].astype(np.int64)
        stored = slice(pointers[0], pointers[-1])
        rows, values = (
            matrix.indices[stored].astype(np.int64),
            matrix.data[stored].astype(np.float64),
        )
        if rows.size and not 0 <= rows.min() <= rows.max() < self.features.n_rows:
            raise InputError("the sparse matrix is damaged: it has a row index out of range")
        keys = np.empty(rows.size * pairing.cell_of.shape[1], np.int64)
        keys = keys[
            : sparse_keys(pointers - pointers[0], rows, values, pairing.cell_of, keys, plain)
        ]
        keys.sort()
        sweep_sparse(keys, self.table.tag, self.sparse_terms, size, LaneSums(u, v), plain)
        return size, u, v, plain

    def codes(self, pairing: Pairing, feature: int) -> Array:
        """The group of each cell under one feature, or -1 where it is missing."""
        values = self.features.dense(slice(feature, feature + 1))[:, 0][pairing.row]
        name, missing = f"feature {self.features.names[feature]!r}", values != values
        if missing.any() and not self.omit:
            raise missing_value(name, int(pairing.row[missing].min()))
        levels = np.unique(values[~missing])
        check_levels(levels.size, name)
        return np.where(missing, -1, np.searchsorted(levels, values))

    def stack(self, codes: Array) -> Stack:
        """The features as data sets of one table."""
        table, (n_features, n_cells) = self.table, codes.shape
        kept = np.flatnonzero(codes >= 0)
        cell, first = kept % n_cells, np.arange(n_features + 1) * n_cells
        starts = np.searchsorted(kept, np.append(first[:-1, None] + table.starts[:-1], first[-1]))
        stacked = replace(
            table.at(cell),
            tag=regrouped(table.tag[cell], codes.ravel()[kept]),
            starts=np.unique(starts),
            groups=Levels(np.arange(max(codes.max(), 1) + 1)),
        )
        robust = np.ones(n_features, bool) if self.is_robust else None
        owner = None if self.owner is None else self.owner[cell]
        return Stack(stacked, np.searchsorted(kept, first), robust, owner)
