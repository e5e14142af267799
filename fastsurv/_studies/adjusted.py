"""A scan's features, each added to one Cox model that is fitted without them."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fastsurv._dataset import loaded
from fastsurv._errors import InputError
from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression import features as kernels
from fastsurv._kernels.regression.features import Listed, Null
from fastsurv._kernels.regression.sweep import EXPOSED, F_VARIANCE, FF_VARIANCE, VARIANCE
from fastsurv._kernels.rows import running_sum
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.regression.design import ALL, NO_ROWS, Design, Scales
from fastsurv._passes.regression.likelihood import Steps, evaluated
from fastsurv._passes.regression.parts import EFRON, Part
from fastsurv._passes.regression.routes import InOrder
from fastsurv._passes.regression.spread import residuals_of, spread_of
from fastsurv._passes.sums import standardized
from fastsurv._pvalues import chi_square_tail, normal_tail
from fastsurv._records.values import bad_value
from fastsurv._regression.cautions import warn_of_little_data
from fastsurv._regression.fitting import fitted, product
from fastsurv._regression.gathering import decided
from fastsurv._regression.study import Outcome, studied
from fastsurv._regression.terms import with_covariates
from fastsurv._request import Request
from fastsurv._runtime.arrays import for_kernel
from fastsurv._runtime.threads import blocks, runs_of
from fastsurv._sources.arguments import is_name, is_streamed, several
from fastsurv._stat_tests.proportional import quadratic_form
from fastsurv._studies.features import Features
from fastsurv._studies.sets import RECORDS_PER_BLOCK, Tests
from fastsurv._tabulation.table import segment_of
from fastsurv._types import Array, ColumnLike

_MAX_SPARSE_BLOCK = 1 << 14
_ROBUST_COLUMNS = 30  # at a time
_MORE_GROUPS = 'If it is a measurement or a dosage, pass coding="dose"'


class Adjusted:
    def __init__(
        self, request: Request, given: ColumnLike, covariates: Any, is_dose: bool, is_robust: bool
    ) -> None:
        request, listed = with_covariates(request, covariates, None, None)
        request = _in_memory(request, given, is_dose)
        self.features, self.is_dose = Features(given, request.data, is_dose), is_dose
        self.study = study = studied(request, listed, Outcome(EFRON, is_sorted=True))
        self.features.check_rows(request)
        self.fit = fit = fitted(study)
        self.is_robust, self.omit = is_robust or study.is_robust, request.nan_policy == "omit"
        route = fit.route("scan")
        assert isinstance(route, InOrder)
        self.route, self.n_events = route, route.rows.ties.sum()
        warn_of_little_data(fit, self.n_events, int(fit.maximum.free.sum()) + 1)
        self.rows = route.cells.of_records(route.cells.records.callers_row())
        self.steps = Steps.of(route, fit.beta).accumulated(route.rows.amounts)
        self.root = _inverse_root(evaluated(route, fit.beta).information, fit.maximum.free)
        self.null = self._null()
        if self.features.sparse is not None:
            self.cell_of = np.full((self.features.n_rows, 1 + (route.cells is not route.exits)), -1)
            is_exit = self.null.linear[:, kernels.COUNT] > 0
            self.cell_of[self.rows, 1 * ~is_exit] = np.arange(self.rows.size)

    def _null(self) -> Null:
        (design, ends, records, _), starts = self.route.cells, self.route.rows.starts
        (scalars, steps, (beta, hazard, _)), free = self.steps, self.fit.maximum.free
        weight, row, died = self.route.cells.weights(), ends.exit, ends.kind == EVENT
        slot = (ends.kind == ends.special).view(np.uint8)
        risk = np.exp(design.predictors(beta, self.route.workers).clip(-700, 700)) * weight
        linear, paired = (
            np.zeros((design.n, padded(kernels.SLOPES + len(self.root) - 1))),
            np.zeros((design.n, 8)),
        )
        linear[:, kernels.EXPECTED] = risk * hazard[row, slot]
        linear[:, kernels.MISSED] = weight * died - linear[:, kernels.EXPECTED]
        exits = self.route.exits.design.reading.take if records.entry is not None else slice(None)
        linear[exits, kernels.COUNT] = (
            1 if records.counts is None else self.route.exits.of_records(records.counts)
        )
        for own in blocks(design.n if free.any() else 0, 1 << 15):
            met = design.expanded(own) * hazard[row[own], slot[own], None]
            met -= steps[row[own], EXPOSED + slot[own], : beta.size]
            slopes = product(met[:, free] * risk[own, None], self.root)
            linear[own, kernels.SLOPES : kernels.SLOPES + slopes.shape[1]] = slopes
        by_row = (
            running_sum(scalars[:, VARIANCE].copy(), starts),
            scalars[:, F_VARIANCE],
            scalars[:, FF_VARIANCE],
        )
        paired[:, :7] = np.transpose(
            [risk, risk * died, *(own[row] for own in by_row), row, segment_of(starts)[row]]
        )
        return Null(linear, paired, float(linear[:, kernels.COUNT].sum()))

    def blocks(self) -> list[slice]:
        n_features, sparse = self.features.names.size, self.features.sparse
        if self.is_robust:
            return blocks(n_features, _ROBUST_COLUMNS // 2)
        if sparse is None:
            return blocks(n_features, RECORDS_PER_BLOCK // self.rows.size)
        by_size = (run.start for run in runs_of(sparse.indptr, RECORDS_PER_BLOCK // 4))
        cuts = sorted({*by_size, *range(0, n_features, _MAX_SPARSE_BLOCK), n_features})
        return [slice(lo, hi) for lo, hi in pairwise(cuts)]

    def listed(self, chosen: slice | Array) -> Listed:
        if self.features.sparse is not None:
            return self._listed_sparse(chosen)
        matrix = self.features.dense(chosen)
        matrix = matrix.view(np.uint8) if matrix.dtype == bool else matrix
        matrix = (
            matrix
            if matrix.dtype.char in "bBhilqfd" and matrix.dtype.isnative
            else matrix.astype(np.float64)
        )
        size = self.rows.size * matrix.shape[1] + 1
        out = Listed(
            np.zeros(matrix.shape[1] + 1, np.int64),
            np.empty(size, np.int32),
            np.empty(size),
            np.empty(matrix.shape[1]),
        )
        kernels.list_dense(for_kernel(matrix), self.rows, out)
        return out

    def _listed_sparse(self, chosen: slice | Array) -> Listed:
        matrix = self.features.sparse[:, chosen]
        if (
            matrix.nnz
            and not 0 <= matrix.indices.min() <= matrix.indices.max() < self.features.n_rows
        ):
            raise InputError("the sparse matrix is damaged: it has a row index out of range")
        cells, values = self.cell_of[matrix.indices], matrix.data.astype(np.float64)
        stored, end = np.nonzero((cells >= 0) & (values != 0)[:, None])
        # One sort of words that hold the feature, the cell and the place of the value.
        bits, cell_bits = matrix.nnz.bit_length(), self.rows.size.bit_length()
        keys = (
            segment_of(matrix.indptr)[stored] << cell_bits | cells[stored, end]
        ) << bits | stored
        keys.sort()
        starts = np.searchsorted(keys, np.arange(matrix.shape[1] + 1) << cell_bits + bits)
        cell = (keys >> bits & (1 << cell_bits) - 1).astype(np.int32)
        return Listed(starts, cell, values[keys & (1 << bits) - 1], np.zeros(matrix.shape[1]))

    def run(self, block: slice) -> Array:
        """A row for each feature. ``_kernels.regression.features`` names the columns."""
        listed, out = self.listed(block), np.zeros((block.stop - block.start, kernels.HAS_GAPS + 1))
        kernels.score_features(self.null, listed, self.is_dose, out)
        for f in np.flatnonzero(
            (out[:, kernels.GROUPS] < 0)
            | out[:, kernels.HAS_GAPS].astype(bool)
            | self.is_dose & ~(out[:, kernels.DF] > 0)
        ):
            name, own = (
                f"feature {self.features.names[block.start + f]!r}",
                slice(*listed.starts[f : f + 2]),
            )
            if out[f, kernels.GROUPS] < 0:
                raise InputError(
                    f"{name} has over {kernels.MAX_GROUPS} values, the limit. {_MORE_GROUPS}"
                )
            values = np.zeros(self.features.n_rows)
            values[self.rows[listed.cell[own]]] = listed.value[own]
            if (
                bad := (np.isinf(values) & self.is_dose) | (np.isnan(values) & (not self.omit))
            ).any():
                raise bad_value(name, values, int(bad.argmax()), "is not finite")
        if self.is_robust:
            self._make_robust(listed, out)
        return out

    def tests(self, found: Array, alternative: str) -> Tests:
        statistic, df, score, variance, n, smallest, n_groups, _ = found.T.copy()
        if alternative != "two-sided" and (n_groups > 2).any():
            raise InputError(f'alternative={alternative!r} needs two groups, or coding="dose"')
        z = np.where(n_groups > 2, np.nan, standardized(score, variance))
        pvalue, log10_pvalue = np.where(
            df > 0, normal_tail(np.nan_to_num(z), alternative), [[1], [0]]
        )
        if (many := n_groups > 2).any():
            pvalue[many], log10_pvalue[many] = chi_square_tail(statistic[many], df[many])
        df, n, smallest = np.floor(np.array([df, n, smallest]) + 1e-6).astype(np.int64)
        return Tests(
            statistic,
            df,
            pvalue,
            log10_pvalue,
            z,
            n,
            smallest,
            np.where(n_groups > 2, np.inf, variance),
        )

    def tails_per_block(self) -> int:
        sparse = self.features.sparse
        each = self.rows.size if sparse is None else np.diff(sparse.indptr).max() + 1
        return min(RECORDS_PER_BLOCK // int(each), _MAX_SPARSE_BLOCK)

    def _columns(self, listed: Listed, f: int) -> tuple[list[Array], list[Array]]:
        """For each cell: whether the feature is missing, if it ever is; and what is tested."""
        values, own = np.full(self.rows.size, listed.base[f]), slice(*listed.starts[f : f + 2])
        values[listed.cell[own]] = listed.value[own]
        gaps = np.isnan(values)
        if self.is_dose:
            return [gaps] * bool(gaps.any()), [np.where(gaps, 0, values - listed.base[f])]
        return [gaps] * bool(gaps.any()), [
            values == level for level in np.unique(values[~gaps])[1:]
        ]

    def _make_robust(self, listed: Listed, out: Array) -> None:
        """The features' score residuals are those of a model with x'β as its offset."""
        route, linear, free = self.route, self.null.linear, self.fit.maximum.free
        if not (chosen := np.flatnonzero(out[:, kernels.DF])).size:
            return
        each = [self._columns(listed, f) for f in chosen.tolist()]
        columns = [column for pair in each for own in pair for column in own]
        matrix = np.column_stack([*columns, route.cells.design.predictors(self.fit.beta, 1)])
        design = Design(
            [matrix], len(matrix), Scales.neutral(np.array([matrix.shape[1]])), ALL, NO_ROWS
        )
        exits = (
            design if route.cells is route.exits else design.taken(route.exits.design.reading.take)
        )
        own = replace(
            route,
            workers=1,
            cells=route.cells._replace(design=design),
            exits=route.exits._replace(design=exits),
        )
        steps = Steps.of(own, np.append(np.zeros(len(columns)), 1)).accumulated(route.rows.amounts)
        sums = np.einsum("ia,ib->ab", matrix[:, :-1], linear)
        slopes = np.zeros((free.size, len(columns)))
        slopes[free] = self.root @ sums[:, kernels.SLOPES :][:, : len(self.root)].T

        def efficient(part: Part, block: slice) -> Array:
            explained = product(residuals_of(self.steps, route.exits, block), slopes)
            return residuals_of(steps, part, block)[:, : len(columns)] - explained

        spread, first = (
            spread_of(own, lambda part: partial(efficient, part), len(columns)).covariance,
            0,
        )
        for f, (gaps, tested) in zip(chosen, each, strict=True):
            at = slice(first, first := first + len(gaps) + len(tested))
            score, covariance = sums[at, kernels.MISSED], spread[at, at]
            if gaps:
                slope = covariance[0, 1:] / max(covariance[0, 0], 1e-300)
                score, covariance = (
                    score[1:] - slope * score[0],
                    covariance[1:, 1:] - np.outer(slope, covariance[0, 1:]),
                )
            out[f, : kernels.KNOWN] = *quadratic_form(score, covariance), score[0], covariance[0, 0]


def _inverse_root(information: Array, free: Array) -> Array:
    """At the very β of the fit, so that a feature which repeats a covariate has no variance."""
    size = np.sqrt(information.diagonal()[free].clip(1e-300))
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(size, size))
    return vectors / size[:, None] / np.sqrt(np.where(values > 1e-14, values, np.inf))


def _in_memory(request: Request, features: ColumnLike, is_dose: bool) -> Request:
    if not is_streamed(request.data):
        return request
    own = tuple((f"feature {name!r}", name) for name in several(features, {}) if is_name(name))
    both = request._replace(
        numbers=request.numbers + own * is_dose, labels=request.labels + own * (not is_dose)
    )
    found = decided(loaded, both)
    return found._replace(
        numbers=tuple(pair for pair in found.numbers if pair not in own),
        labels=tuple(pair for pair in found.labels if pair not in own),
    )
