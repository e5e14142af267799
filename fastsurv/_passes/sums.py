"""Observed minus expected events, and their covariance."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import few_groups, many_groups, quadratic
from fastsurv._kernels.cells import Chunks
from fastsurv._kernels.short_sweep import SHORT, SHORT_COUNTED, sweep_short
from fastsurv._kernels.sweep import COVARIANCE, EXPECTED, OBSERVED, SCORE, SIZE, RowValues
from fastsurv._passes.chunks import chunks_of, whole_chunks
from fastsurv._passes.pooled import pool
from fastsurv._passes.weights import weights_at
from fastsurv._runtime.threads import thread_imap
from fastsurv._specs import Weight
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

_NO_EIGENVALUE = 1e-11


class Sums(NamedTuple):
    """Per group, or per data set and group. Only ``score`` and ``covariance`` are weighted by w."""

    n: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array


def weighted_sums(table: Table, weight: Weight, workers: int | None) -> Sums:
    if _is_short(table) and isinstance(weight, str) and weight == "logrank":
        return short_sums(table)
    chunks = chunks_of(table, workers)
    return swept(table, chunks, _weights(table, weight, workers, chunks, chunks.edges), workers)


def _is_short(table: Table) -> bool:
    is_plain = not (table.weight.size or table.has_entry or table.subjects)
    most = SHORT_COUNTED if table.count.size else SHORT
    return is_plain and table.tag.size <= most and table.starts.size == len(table.groups) == 2


def short_sums(table: Table) -> Sums:
    total = np.empty((COVARIANCE + 2, 2))
    sweep_short(table.time.view(np.int64), table.tag, table.count, total)
    n = total[SIZE].astype(np.int64)
    return Sums(n, total[OBSERVED], total[EXPECTED], total[SCORE], total[COVARIANCE:])


def swept(table: Table, chunks: Chunks, weights: RowValues, workers: int | None) -> Sums:
    if chunks.edges.size == 2:
        total = _sweep(table, chunks, weights)[0]
    else:
        each = partial(_sweep_one, table, chunks, weights)
        total = np.asarray(sum(thread_imap(each, range(len(chunks.carry)), workers)))
    if table.weight.size:
        scale = table.mean_weight()
        total[OBSERVED:] /= scale
        total[COVARIANCE:] /= scale
    if weights.values.size:
        check_finite(total)
    n = total[SIZE].astype(np.int64) if table.subjects is None else table.subjects.per_group
    return Sums(n, total[OBSERVED], total[EXPECTED], total[SCORE], total[COVARIANCE:])


def sums_per_set(table: Table, edges: Array, weight: Weight) -> Sums:
    """The sums of several data sets in one table, each of them the strata within ``edges``."""
    return swept_per_set(table, edges, _weights(table, weight, 1, None, edges))


def swept_per_set(table: Table, edges: Array, weights: RowValues) -> Sums:
    sums = _sweep(table, whole_chunks(table, edges), weights)
    if weights.values.size:
        check_finite(sums)
    n, observed, expected, score = sums[:, :COVARIANCE].transpose(1, 0, 2)
    return Sums(n, observed, expected, score, sums[:, COVARIANCE:])


def check_finite(sums: Array) -> None:
    if not np.isfinite(sums).all():
        raise InputError("the weights are so large that the variance overflows; rescale them")


def _weights(
    table: Table, weight: Weight, workers: int | None, chunks: Chunks | None, edges: Array
) -> RowValues:
    if isinstance(weight, str) and weight == "logrank":
        return RowValues(NONE, edges)
    rows = pool(table, workers, chunks)
    return RowValues(weights_at(rows, weight), np.searchsorted(rows.cell, edges))


def _sweep_one(table: Table, chunks: Chunks, weights: RowValues, c: int) -> Array:
    own = Chunks(chunks.edges[c : c + 2], chunks.carry[c : c + 1])
    return _sweep(table, own, weights._replace(edges=weights.edges[c : c + 2]))[0]


def _sweep(table: Table, chunks: Chunks, weights: RowValues) -> Array:
    (edges, carry), most = chunks, table.tag.size
    n_chunks, layers, k = carry.shape
    if table.count.size:
        most = carry.sum() + table.count[edges[0] : edges[-1]].sum()
    few = k <= few_groups.FEW_GROUPS and most <= few_groups.FEW_RECORDS and layers == 1
    sums = np.zeros((n_chunks, COVARIANCE + k, k))
    (few_groups.sweep_few if few else many_groups.sweep_many)(table.cells, chunks, weights, sums)
    return sums


def chi_squares(score: Array, covariance: Array) -> tuple[Array, Array]:
    """The statistic and the rank for each of a stack of scores and covariances."""
    if score.shape[1] == 2:
        informative = covariance[:, 1, 1] > 0
        return standardized(score[:, 1], covariance[:, 1, 1]) ** 2, informative.astype(np.int64)
    statistic, rank = np.empty(len(score)), np.empty(len(score), np.int64)
    quadratic.chi_squares(
        np.array(score, order="C"), np.array(covariance, order="C"), statistic, rank
    )
    # That elimination needs no entry off the diagonal to be positive, but a robust one may be.
    if (odd := (np.triu(covariance, 1) > 0).any(axis=(1, 2))).any():
        statistic[odd], rank[odd] = quadratic_forms(score[odd], covariance[odd])
    return statistic, rank


def quadratic_forms(score: Array, covariance: Array) -> tuple[Array, Array]:
    """The same for any covariances. The rank has a tolerance, on the scale of correlations."""
    scale = standardized(np.ones(score.shape), np.diagonal(covariance, axis1=1, axis2=2))
    values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
    real = values > _NO_EIGENVALUE
    parts = np.einsum("sg,sgv->sv", score * scale, vectors) ** 2 / np.where(real, values, np.inf)
    return parts.sum(axis=1), real.sum(axis=1)


def standardized(score: Array, variance: Array) -> Array:
    """z, which is 0 where there is no information."""
    return score / np.sqrt(np.where(variance > 0, variance, np.inf)) + 0.0
