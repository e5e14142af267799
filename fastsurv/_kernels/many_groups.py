"""The general sweep, in O(groups) per cell. See ``sweep``."""

import numpy as np

from fastsurv._kernels import ENTRY, EVENT
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.sweep import (
    COUNT,
    COVARIANCE,
    EXPECTED,
    OBSERVED,
    SCORE,
    SIZE,
    WEIGHT,
    WEIGHT_SQUARED,
    complete,
    stratum_of,
)
from fastsurv._types import Array

_MAX_SPAN = 2.0**16  # a term may be this much smaller than the running sum that it joins


@kernel
def sweep_many(
    time: Array,
    tag: Array,
    count: Array,
    weight: Array,
    weight_squared: Array,
    starts: Array,
    edges: Array,
    carry: Array,
    weights: Array,
    row_edges: Array,
    sums: Array,
) -> None:
    """Any number of groups, with or without sampling weights, in O(groups) per cell.

    With W and Q the risk-set sums of the sampling weights and their squares (both n without them),
    the covariance off the diagonal is -(M + M'), where

        M[g, h] = Σ W_g a_h        a_h = w² d (n-d) / (n (n-1)) (Q_h - Q W_h / 2W) / W

    W_g is constant between two cells of group g, so ``running`` sums a, and row g of M is settled
    only at those cells, from the growth of ``running`` since ``settled[g]``. Rows sum to zero,
    which gives the diagonal. ``sums`` must start at zero.
    """
    k = sums.shape[2]
    n_g, w_g, q_g, d_g = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(k)
    running, settled, settled_at = np.zeros(k), np.zeros((k, k)), np.zeros(k, np.int64)
    for c in range(edges.size - 1):
        for g in range(k):
            n_g[g] = carry[c, COUNT, g]
            w_g[g] = carry[c, WEIGHT if weight.size else COUNT, g]
            q_g[g] = carry[c, WEIGHT_SQUARED if weight.size else COUNT, g]
            settled_at[g] = 0
            for h in range(k):
                settled[g, h] = 0.0
        n = total = squares = 0.0
        for g in range(k):
            n, total, squares = n + n_g[g], total + w_g[g], squares + q_g[g]
        row, s = row_edges[c + 1], stratum_of(starts, edges[c + 1] - 1)
        d = dead = mass = 0.0
        terms = 0  # how many have joined ``running``
        for i in range(edges[c + 1] - 1, edges[c] - 1, -1):
            g, kind = tag[i] >> 2, tag[i] & 3
            if settled_at[g] != terms:
                settled_at[g], held = terms, w_g[g]
                for h in range(k):
                    sums[c, COVARIANCE + g, h] += held * (running[h] - settled[g, h])
                    settled[g, h] = running[h]
            held = count[i] if count.size else 1.0
            cell_w = weight[i] if weight.size else held
            cell_q = weight_squared[i] if weight.size else held
            sign = 1 - (kind & ENTRY)
            n_g[g], n = n_g[g] + sign * held, n + sign * held
            w_g[g], total = w_g[g] + sign * cell_w, total + sign * cell_w
            q_g[g], squares = q_g[g] + sign * cell_q, squares + sign * cell_q
            if n_g[g] == 0.0:  # entries leave round-off behind in sums of weights
                w_g[g] = q_g[g] = 0.0
                if n == 0.0:
                    total = squares = 0.0
            sums[c, SIZE, g] += held * (kind != ENTRY)
            d_g[g] += cell_w * (kind & EVENT)
            d, dead = d + held * (kind & EVENT), dead + cell_w * (kind & EVENT)

            last = i == starts[s] or i == edges[c]
            if not last and time[i - 1] == time[i]:
                continue
            w = term = 0.0
            if d > 0.0:
                row -= 1
                w = weights[row] if weights.size else 1.0
                term = w * w * d * (n - d) / (n * max(n - 1.0, 1.0))
            # Far smaller terms would drown in ``running``, so settle every row and start afresh.
            if term > 0.0 and term * _MAX_SPAN < mass:
                _settle_all(w_g, running, settled, settled_at, terms, sums, c)
                mass = 0.0
            if d > 0.0:
                share = 1.0 / total
                half = 0.5 * squares * share
                for h in range(k):
                    expected = dead * w_g[h] * share
                    sums[c, OBSERVED, h] += d_g[h]
                    sums[c, EXPECTED, h] += expected
                    sums[c, SCORE, h] += w * (d_g[h] - expected)
                    running[h] += term * share * (q_g[h] - half * w_g[h])
                    d_g[h] = 0.0
                d, dead, mass, terms = 0.0, 0.0, mass + term, terms + 1
            if last:
                _settle_all(w_g, running, settled, settled_at, terms, sums, c)
                for h in range(k):
                    n_g[h] = w_g[h] = q_g[h] = 0.0
                s, n, total, squares, mass = s - 1, 0.0, 0.0, 0.0, 0.0
        complete(sums, c)


@inline
def _settle_all(
    w_g: Array, running: Array, settled: Array, settled_at: Array, terms: int, sums: Array, c: int
) -> None:
    """Settle the rows of the groups at risk and zero ``running``. Other rows settle to nothing."""
    for g in range(w_g.size):
        settled_at[g] = terms if w_g[g] != 0.0 else -1
        if w_g[g] != 0.0:
            for h in range(w_g.size):
                sums[c, COVARIANCE + g, h] += w_g[g] * (running[h] - settled[g, h])
                settled[g, h] = 0.0
    for h in range(w_g.size):
        running[h] = 0.0
