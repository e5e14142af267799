"""The log-rank sums as sums over records, which is the form that relabelling needs.

For any set of records taken as one group, with n₁ of them at risk:

    U = Σ score of its cells            V = Σ over cells of  coefficient × n₁ (at_risk - n₁)

None of the three arrays depends on who is in the set.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.relabel import CellTerms
from fastsurv._kernels.rows import running_sum, score_cells, segment_dots
from fastsurv._passes.pooled import Pooled, tie_factor
from fastsurv._passes.sums import check_finite
from fastsurv._tabulation.table import Table
from fastsurv._types import Array


class RowScores(NamedTuple):
    """At each event time: w, and Σ w d/n so far. A record scores w if it dies, less the growth of
    that exposure while it is at risk.
    """

    at_event: Array
    exposure: Array

    @classmethod
    def of(cls, rows: Pooled, weights: Array) -> "RowScores":
        # A time at which everyone dies adds w - w to each score. Left out, it leaves no round-off.
        weights = weights * (rows.events < rows.at_risk)
        return cls(weights, running_sum(weights * rows.events / rows.at_risk, rows.starts))


def cell_scores(rows: Pooled, scores: RowScores) -> Array:
    out = np.empty(rows.table.tag.size)
    score_cells(rows.table.cells, rows.cell, *scores, out)
    return out


def cell_terms(rows: Pooled, weights: Array, unit: Array) -> CellTerms:
    table, (coefficient, at_risk) = rows.table, np.zeros((2, rows.table.tag.size))
    with np.errstate(over="ignore"):
        coefficient[rows.cell] = (
            weights**2 * tie_factor(rows.at_risk, rows.events) / rows.at_risk**2
        )
    check_finite(coefficient)
    at_risk[rows.cell], score = rows.at_risk, cell_scores(rows, RowScores.of(rows, weights))
    return CellTerms(table.starts, table.tag, unit, score, coefficient, at_risk)


def record_scores(record: Array, score: Array) -> Array:
    """The score of each record: that of its exit cell and its entry cell together."""
    return net_of(np.bincount(record, score), np.bincount(record, np.abs(score)))


def net_of(total: Array, gross: Array) -> Array:
    """A sum, or 0 where it is only the round-off of its terms."""
    return total * (np.abs(total) > 1e-13 * gross)


def full_sums(u: Array, v: Array) -> tuple[Array, Array]:
    """Scores and covariances, from stacks with no score for group 0 and -V above the diagonal."""
    covariance = 0.0 - v - v.transpose(0, 2, 1)
    diagonal = np.arange(u.shape[1])
    covariance[:, diagonal, diagonal] = 0.0 - np.einsum("fgh->fg", covariance)
    return np.column_stack([-u[:, 1:].sum(axis=1), u[:, 1:]]), covariance


def dots(a: Array, b: Array, c: Array, starts: Array) -> Array:
    """Σ a b c in each segment. An empty ``c`` is 1."""
    out = np.empty(starts.size - 1)
    segment_dots(a, b, c, starts, out)
    return out


def stratum_sizes(count: Array, starts: Array) -> Array:
    return np.add.reduceat(count, starts[:-1]) if count.size else np.diff(starts).astype(float)


def score_spread(score: Array, count: Array, starts: Array) -> Array:
    """Per stratum, Σ a² / (n (n - 1)): times n₀ n₁, the permutation variance of a group's score.

    The scores of a stratum sum to zero. If they are all equal, they are zero but for round-off.
    """
    n = stratum_sizes(count, starts)
    varies = np.maximum.reduceat(score, starts[:-1]) > np.minimum.reduceat(score, starts[:-1])
    return varies * dots(score, score, count, starts) / np.maximum(n * (n - 1), 1)


def permutation_covariance(table: Table, spread: Array) -> Array:
    """Σ over strata of spread × n_k (n 1[k=h] - n_h)."""
    if spread.size == 1:
        n = table.sizes()[0].astype(float)
        return with_zero_row_sums(-spread * np.outer(n, n))
    from scipy import sparse

    held = table.counts * table.is_exit, table.group, table.starts
    sizes = sparse.csr_array(held, shape=(spread.size, len(table.groups)), copy=True)
    sizes = sizes @ sparse.eye_array(len(table.groups))  # adds up each group's cells, unsorted
    return with_zero_row_sums(-(sizes.T @ sizes.multiply(spread[:, None])).toarray())


def with_zero_row_sums(matrix: Array) -> Array:
    """Fill in the diagonal, in place, from the entries off it."""
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, 0.0 - matrix.sum(axis=1))
    return matrix
