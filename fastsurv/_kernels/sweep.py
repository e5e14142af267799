"""The log-rank sums: one backward pass over a chunk of cells.

A chunk is cells ``edges[c]:edges[c + 1]`` and never splits a time. ``carry[c]`` is the risk set
just after its last cell, and ``row_edges[c + 1]`` the number of event times up to its end, which
places it in ``weights`` (empty for weight 1). Each chunk writes its own ``sums[c]``:

    sums[c, SIZE | OBSERVED | EXPECTED | SCORE, group]      sums[c, COVARIANCE:, :] is k x k
"""

import numpy as np

from fastsurv._kernels import ENTRY, EVENT
from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array

SIZE, OBSERVED, EXPECTED, SCORE, COVARIANCE = range(5)
COUNT, WEIGHT, WEIGHT_SQUARED = range(3)  # the layers of a risk set
_MAX_SPAN = 2.0**16  # a term may be this much smaller than the running sum that it joins


@inline
def tie_factor(n: float, d: float) -> float:
    """d (n - d) / (n - 1): the hypergeometric variance of d events among n, less p (1 - p)."""
    return d * (n - d) / (n - 1.0) if d > 1.0 else d


@inline
def stratum_of(starts: Array, cell: int) -> int:
    lo, hi = 0, starts.size - 1
    while hi - lo > 1:
        middle = (lo + hi) // 2
        if starts[middle] <= cell:
            lo = middle
        else:
            hi = middle
    return lo


@kernel
def net_at_risk(tag: Array, amount: Array, net: Array) -> None:
    """Exits less entries, per group."""
    if net.size == 2 and amount.size == 0:  # integer sums, which vectorise
        both = second = 0
        for i in range(tag.size):
            step = 1 - (tag[i] & ENTRY)
            both += step
            second += step * (tag[i] >> 2)
        net[0], net[1] = both - second, second
        return
    for i in range(tag.size):
        held = amount[i] if amount.size else 1.0
        net[np.uint64(tag[i] >> 2)] += held * (1 - (tag[i] & ENTRY))


@kernel
def sweep_two(
    time: Array,
    tag: Array,
    count: Array,
    starts: Array,
    edges: Array,
    carry: Array,
    weights: Array,
    row_edges: Array,
    sums: Array,
) -> None:
    """Two groups without sampling weights. No branch depends on a cell's group or kind."""
    one = np.uint64(1)
    for c in range(edges.size - 1):
        n1 = carry[c, COUNT, 1]
        n = carry[c, COUNT, 0] + n1
        row = row_edges[c + 1] - 1
        size = size1 = observed = observed1 = expected0 = expected1 = score = variance = 0.0
        hi = edges[c + 1]
        s = stratum_of(starts, hi - 1)
        while hi > edges[c]:
            lo = max(starts[s], edges[c])
            i, first = np.uint64(hi), np.uint64(lo)
            d = d1 = 0.0
            while i > first:
                i -= one
                held = count[i] if count.size else 1.0
                second, step = float(tag[i] >> 2), held * (1 - (tag[i] & ENTRY))
                died, left = held * (tag[i] & EVENT), max(step, 0.0)
                n, n1 = n + step, n1 + step * second
                d, d1 = d + died, d1 + died * second
                size, size1 = size + left, size1 + left * second
                if i > first and time[i - one] == time[i]:
                    continue
                w = weights[np.uint64(max(row, 0))] if weights.size else 1.0
                row -= d > 0.0
                share = 1.0 / max(n, 1.0)
                p0, p1 = (n - n1) * share, n1 * share
                observed, observed1 = observed + d, observed1 + d1
                expected0, expected1 = expected0 + d * p0, expected1 + d * p1
                score += w * (d1 * (n - n1) - (d - d1) * n1) * share
                variance += w * w * tie_factor(n, d) * p0 * p1
                d = d1 = 0.0
            hi, s, n, n1 = lo, s - 1, 0.0, 0.0
        sums[c, SIZE, 0], sums[c, SIZE, 1] = size - size1, size1
        sums[c, OBSERVED, 0], sums[c, OBSERVED, 1] = observed - observed1, observed1
        sums[c, EXPECTED, 0], sums[c, EXPECTED, 1] = expected0, expected1
        sums[c, SCORE, 0], sums[c, SCORE, 1] = 0.0 - score, score
        sums[c, COVARIANCE, 0] = sums[c, COVARIANCE + 1, 1] = variance
        sums[c, COVARIANCE, 1] = sums[c, COVARIANCE + 1, 0] = 0.0 - variance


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
            g, kind = np.uint64(tag[i] >> 2), tag[i] & 3
            if settled_at[g] != terms:
                settled_at[g], held = terms, w_g[g]
                for h in range(k):
                    sums[c, COVARIANCE + np.int64(g), h] += held * (running[h] - settled[g, h])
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
                term = w * w * tie_factor(n, d) / n
            # Far smaller terms would drown in ``running``, so settle every row and start afresh.
            if term > 0.0 and term * _MAX_SPAN < mass:
                _settle_all(w_g, running, settled, settled_at, terms, sums[c])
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
                _settle_all(w_g, running, settled, settled_at, terms, sums[c])
                for h in range(k):
                    n_g[h] = w_g[h] = q_g[h] = 0.0
                s, n, total, squares, mass = s - 1, 0.0, 0.0, 0.0, 0.0
        for g in range(k):
            sums[c, COVARIANCE + g, g] = 0.0
        for g in range(k):
            for h in range(g):
                both = sums[c, COVARIANCE + g, h] + sums[c, COVARIANCE + h, g]
                sums[c, COVARIANCE + g, h] = sums[c, COVARIANCE + h, g] = 0.0 - both
                sums[c, COVARIANCE + g, g] += both
                sums[c, COVARIANCE + h, h] += both


@inline
def _settle_all(
    w_g: Array, running: Array, settled: Array, settled_at: Array, terms: int, sums: Array
) -> None:
    """Settle the rows of the groups at risk and zero ``running``. Other rows settle to nothing."""
    for g in range(w_g.size):
        settled_at[g] = terms if w_g[g] != 0.0 else -1
        if w_g[g] != 0.0:
            for h in range(w_g.size):
                sums[COVARIANCE + g, h] += w_g[g] * (running[h] - settled[g, h])
                settled[g, h] = 0.0
    for h in range(w_g.size):
        running[h] = 0.0


@kernel
def chi_squares(score: Array, covariance: Array, statistic: Array, rank: Array) -> None:
    """U' V⁻ U and the rank of V, for each of a stack of covariances whose rows sum to zero.

    Elimination keeps the zero row sums, so each pivot is taken as minus the rest of its row. That
    involves no cancellation: a pivot is exactly zero or it is not, and the rank needs no tolerance.
    """
    k = score.shape[1]
    u, v = np.empty(k), np.empty((k, k))
    for t in range(score.shape[0]):
        # The last group is never a pivot, so its score is implied. Make it the best informed.
        order = np.arange(k)
        for g in range(1, k):
            j = g
            while j > 0 and covariance[t, order[j - 1], order[j - 1]] > covariance[t, g, g]:
                order[j] = order[j - 1]
                j -= 1
            order[j] = g
        for g in range(k):
            u[g] = score[t, order[g]]
            for h in range(g + 1, k):
                v[g, h] = covariance[t, order[g], order[h]]
        statistic[t], rank[t] = 0.0, 0
        for g in range(k - 1):
            pivot = 0.0
            for h in range(g + 1, k):
                pivot -= v[g, h]
            if not pivot > 0.0:
                continue
            statistic[t] += u[g] * u[g] / pivot
            rank[t] += 1
            for h in range(g + 1, k):
                factor = v[g, h] / pivot
                u[h] -= factor * u[g]
                for j in range(np.uint64(h + 1), np.uint64(k)):
                    v[h, j] -= factor * v[g, j]
