"""Fitting the Cox model on group indicators."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import Chunks
from fastsurv._kernels.cox import CoxSums, Model, cox_sums, scratch
from fastsurv._passes.chunks import chunks_of
from fastsurv._passes.pooled import Pooled
from fastsurv._passes.scores import with_zero_row_sums
from fastsurv._runtime.threads import thread_imap
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

_MAX_STEPS = 200
_LONGEST_STEP = 5.0  # in log hazard; far from the maximum, Newton's steps overshoot


class Derivatives(NamedTuple):
    """With a clock, ``score`` and ``information`` are stacks, scaled by its powers 0, 1 and 2."""

    log_ratio: float
    score: Array
    information: Array
    outlived: Array


class Likelihood(NamedTuple):
    """An event is compared only with the groups of its own ``block``."""

    table: Table
    chunks: Chunks
    block: Array
    efron: bool
    workers: int | None

    def at(self, beta: Array, rows: Pooled | None = None, clock: Array = NONE) -> Derivatives:
        k, powers = beta.size, 1 if rows is None else 3
        risk = np.exp(beta) * (self.block == np.arange(self.block.max() + 1)[:, None])

        def one(c: int) -> tuple[Array, ...]:
            model = Model(risk, self.block, self.efron, clock[rows.of_chunk(c)] if rows else NONE)
            outlived = np.zeros((0, 0) if beta.any() else (k, k), bool)
            observed, expected = np.zeros((3, k)), np.zeros((powers, k))
            out = CoxSums(observed, expected, np.zeros((powers, k, k)), outlived)
            return np.array(
                cox_sums(self.table.cells, self.chunks, c, model, scratch(k), out)
            ), *out

        parts = thread_imap(one, range(len(self.chunks.carry)), self.workers)
        ratio, observed, expected, upper, outlived = reduce(
            lambda a, b: tuple(map(np.add, a, b)), parts
        )
        information = np.array([with_zero_row_sums(own + own.T) for own in upper])
        score, wanted = observed[:powers] - expected, 0 if rows is None else slice(None)
        log_ratio = float(ratio + observed[0] @ beta)
        return Derivatives(log_ratio, score[wanted], information[wanted], outlived)


class CoxFit(NamedTuple):
    likelihood: Likelihood
    beta: Array  # 0 for the first group of each block, or for the baseline in its own
    free: Array  # the other groups
    maximum: Derivatives
    log_hazard_ratio: Array  # against the baseline: ±inf if unbounded, NaN if not identified
    df: int

    def std_error(self) -> Array:
        variance = np.zeros(self.beta.size)
        information = self.maximum.information[np.ix_(self.free, self.free)]
        variance[self.free] = np.linalg.inv(information).diagonal()
        return np.where(np.isfinite(self.log_hazard_ratio), np.sqrt(variance), np.inf)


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
        block = csgraph.connected_components(outlived, connection="strong")[1]
        likelihood = likelihood._replace(block=block)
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
