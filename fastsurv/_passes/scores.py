"""The log-rank sums as sums over records, which is the form that relabelling needs.

For any set of records taken as one group, with n₁ of them at risk:

    U = Σ score of its cells            V = Σ over cells of  coefficient × n₁ (at_risk - n₁)

None of the three arrays depends on who is in the set.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.rows import running_sum
from fastsurv._passes.pooled import Pooled, tie_factor
from fastsurv._tabulation.table import Table
from fastsurv._types import Array


class CellTerms(NamedTuple):
    score: Array
    coefficient: Array  # not zero only at the first cell of an event time
    at_risk: Array


def cell_exposure(rows: Pooled, weights: Array) -> Array:
    """Σ w d/n so far; an entry gives back the part before it."""
    exposure = rows.at_cells(running_sum(weights * rows.events / rows.at_risk, rows.starts))
    if rows.table.has_entry:
        exposure[~rows.table.is_exit] *= -1
    return exposure


def cell_scores(rows: Pooled, weights: Array) -> Array:
    """w at an event, less the exposure."""
    # A time at which everyone dies adds w - w to each score. Left out, it leaves no round-off.
    weights = weights * (rows.events < rows.at_risk)
    return rows.table.is_event * rows.at_cells(weights) - cell_exposure(rows, weights)


def cell_terms(rows: Pooled, weights: Array) -> CellTerms:
    coefficient, at_risk = np.zeros((2, rows.table.tag.size))
    coefficient[rows.cell] = weights**2 * tie_factor(rows) / rows.at_risk**2
    at_risk[rows.cell] = rows.at_risk
    return CellTerms(cell_scores(rows, weights), coefficient, at_risk)


def item_scores(table: Table, score: Array) -> Array:
    """The score of each item of an itemised table: that of its exit and its entry together."""
    assert table.item is not None
    total = np.bincount(table.item, score)
    return total * (np.abs(total) > 1e-13 * np.bincount(table.item, np.abs(score)))


def full_sums(u: Array, v: Array) -> tuple[Array, Array]:
    """Scores and covariances, from stacks with no score for group 0 and -V above the diagonal."""
    covariance = 0.0 - v - v.transpose(0, 2, 1)
    diagonal = np.arange(u.shape[1])
    covariance[:, diagonal, diagonal] = 0.0 - np.einsum("fgh->fg", covariance)
    return np.column_stack([-u[:, 1:].sum(axis=1), u[:, 1:]]), covariance


def score_spread(score: Array, count: Array, stratum: Array) -> Array:
    """Per stratum, Σ a² / (n (n - 1)): times n₀ n₁, the permutation variance of a group's score.

    The scores of a stratum sum to zero. If they are all equal, they are zero but for round-off.
    """
    n, squares = np.bincount(stratum, count), np.bincount(stratum, count * score**2)
    starts = np.searchsorted(stratum, np.arange(n.size))
    varies = np.maximum.reduceat(score, starts) > np.minimum.reduceat(score, starts)
    return varies * squares / np.maximum(n * (n - 1), 1)


def group_sizes(table: Table) -> tuple[Array, Array, Array]:
    """The stratum, group and size of each combination of the two that has records."""
    k, exits = len(table.groups), table.is_exit
    key = (table.stratum * k + table.group)[exits]
    if table.starts.size * k <= 4 * key.size:
        sizes = np.bincount(key, table.counts[exits])
        used = np.flatnonzero(sizes)
        return *np.divmod(used, k), sizes[used]
    used, index = np.unique(key, return_inverse=True)
    return *np.divmod(used, k), np.bincount(index, table.counts[exits])


def permutation_covariance(table: Table, spread: Array) -> Array:
    """Σ over strata of spread × n_k (n 1[k=h] - n_h)."""
    from scipy import sparse

    stratum, group, size = group_sizes(table)
    sizes = sparse.csr_array((size, (stratum, group)), shape=(spread.size, len(table.groups)))
    return with_zero_row_sums(-(sizes.T @ sizes.multiply(spread[:, None])).toarray())


def with_zero_row_sums(matrix: Array) -> Array:
    """Fill in the diagonal, in place, from the entries off it."""
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, 0.0 - matrix.sum(axis=1))
    return matrix
