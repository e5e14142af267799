"""Fitting the Cox model on group indicators."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cox import cox_sums
from fastsurv._passes.chunks import Chunks, chunks_of
from fastsurv._passes.scores import with_zero_row_sums
from fastsurv._runtime.threads import thread_imap
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

_MAX_STEPS = 200
_LONGEST_STEP = 5.0  # in log hazard; far from the maximum, Newton's steps overshoot


class Derivatives(NamedTuple):
    log_ratio: float
    score: Array
    information: Array
    outlived: Array


@dataclass(eq=False)
class Likelihood:
    table: Table
    chunks: Chunks
    block: Array
    efron: bool
    workers: int | None

    def at(self, beta: Array, multiplier: Array = NONE, cell: Array = NONE) -> Derivatives:
        """``multiplier`` scales the event times, whose first cells are ``cell``."""
        table, (edges, carry), k = self.table, self.chunks, beta.size
        rows = np.searchsorted(cell, edges)

        def one(c: int) -> Derivatives:
            out = np.zeros(k), np.zeros((k, k)), np.zeros((0, 0) if beta.any() else (k, k), bool)
            cells = table.bits, table.tag, table.count, table.starts, edges[c], edges[c + 1]
            model = beta, self.block, self.efron, multiplier[rows[c] : rows[c + 1]]
            return Derivatives(cox_sums(*cells, carry[c, 0].copy(), *model, *out), *out)

        parts = thread_imap(one, range(edges.size - 1), self.workers)
        total = next(parts)
        for part in parts:
            total = Derivatives(*(a + b for a, b in zip(total, part, strict=True)))  # type: ignore[operator]
        return total._replace(
            information=with_zero_row_sums(total.information + total.information.T)
        )


class CoxFit(NamedTuple):
    likelihood: Likelihood
    beta: Array  # 0 for the first group of each block, or for the baseline in its own
    free: Array  # the other groups
    maximum: Derivatives
    log_hazard_ratio: Array  # against the baseline: ±inf if unbounded, NaN if not identified
    df: int


def fit_cox(table: Table, baseline: int, efron: bool, workers: int | None) -> CoxFit:
    """The likelihood has a finite maximum within each block of groups that outlive one another.

    Between blocks it rises without bound, and its limit compares each event with its own block.
    """
    from scipy.sparse import csgraph

    k = len(table.groups)
    beta = np.zeros(k)
    likelihood = Likelihood(table, chunks_of(table, workers), np.zeros(k, np.int32), efron, workers)
    current = likelihood.at(beta)
    outlived, block = current.outlived, likelihood.block
    unbounded, df = np.full(k, np.nan), k - 1
    if not outlived.all():
        df = k - csgraph.connected_components(outlived, connection="weak")[0]
        block = likelihood.block = csgraph.connected_components(outlived, connection="strong")[1]
        unbounded[csgraph.breadth_first_order(outlived, baseline)[0]] = -np.inf
        unbounded[csgraph.breadth_first_order(outlived.T, baseline)[0]] = np.inf
        current = likelihood.at(beta)
    anchors = np.unique(block, return_index=True)[1]
    anchors[block[baseline]] = baseline
    free = np.setdiff1d(np.arange(k), anchors)

    for _ in range(_MAX_STEPS):
        step = np.zeros(k)
        step[free] = np.linalg.solve(current.information[np.ix_(free, free)], current.score[free])
        size = np.abs(step).max()
        if size < 1e-11:
            break
        step *= min(1, _LONGEST_STEP / size)
        # Tiny steps are always taken: their gain is below the round-off in the likelihood.
        while (trial := likelihood.at(beta + step)).log_ratio < current.log_ratio and size > 1e-3:
            step, size = step / 2, size / 2
        beta, current = beta + step, trial
        if size < 1e-7:  # Newton's method squares the error, so the next step would be nothing
            break
    else:
        raise ArithmeticError("the Cox model did not converge")
    estimate = np.where(block == block[baseline], beta, unbounded)
    return CoxFit(likelihood, beta, free, current, estimate, df)
