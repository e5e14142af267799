"""The log-rank sums: one backward pass over a chunk of cells.

A chunk is cells ``edges[c]:edges[c + 1]`` and never splits a time. ``carry[c]`` is the risk set
just after its last cell, and ``row_edges[c + 1]`` the number of event times up to its end, which
places it in ``weights`` (empty for weight 1). Each chunk writes its own ``sums[c]``:

    sums[c, SIZE | OBSERVED | EXPECTED | SCORE, group]      sums[c, COVARIANCE:, :] is k x k
"""

from typing import Any

import numpy as np

from fastsurv._kernels import CENSORED, ENTRY, EVENT
from fastsurv._kernels.jit import inline, kernel, summing
from fastsurv._types import Array

SIZE, OBSERVED, EXPECTED, SCORE, COVARIANCE = range(5)
COUNT, WEIGHT, WEIGHT_SQUARED = range(3)  # the layers of a risk set
FEW_GROUPS = 24  # past this, O(groups) per cell beats a vectorised O(groups²)
FEW_RECORDS = 2**31 - 1
_AT_RISK = 2**32 - 1
_BLOCK = 256
_MAX_SPAN = 2.0**16  # a term may be this much smaller than the running sum that it joins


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
def sweep_few(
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
    """Up to FEW_GROUPS groups and FEW_RECORDS records, without sampling weights.

    A group's state is one integer, so that a cell costs one addition:

        63             32 31             0
        +----------------+----------------+
        | events so far  |    at risk     |
        +----------------+----------------+

    For each block of cells, loops with no branch list that state at every event time: first for
    everyone, in place of group 0, then for each other group. The formulas then run along the list,
    and vectorise. ``sums`` must start at zero.
    """
    k, one = sums.shape[2], np.uint64(1)
    change, state = np.zeros((k, 4 * k), np.int64), np.empty(k, np.int64)
    for g in range(k):
        for own in (0, g):
            change[own, 4 * g + CENSORED], change[own, 4 * g + ENTRY] = 1, -1
            change[own, 4 * g + EVENT] = 1 + (1 << 32)
    held, place = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.uint64)
    listed, factor = np.empty((k, 2 * _BLOCK + 2), np.int64), np.empty((3, 2 * _BLOCK + 2))
    for j in range(_BLOCK):
        held[j] = 1
    for c in range(edges.size - 1):
        state[0] = 0
        for g in range(k):
            state[g], listed[g, 0] = carry[c, COUNT, g], 0
            state[0] += state[g] if g else 0
            size = 0
            for i in range(np.uint64(edges[c]), np.uint64(edges[c + 1])):
                size += (np.int64(count[i]) if count.size else 1) * (
                    tag[i] | EVENT == 4 * g + EVENT
                )
            sums[c, SIZE, g] = size
        hi, row, m, is_open = edges[c + 1], row_edges[c + 1], one, 0
        s = stratum_of(starts, hi - 1)
        while hi > edges[c]:
            bottom = max(starts[s], edges[c])
            top, n_cells = np.uint64(hi - 1), np.uint64(min(_BLOCK, hi - bottom))
            hi -= np.int64(n_cells)
            for j in range(n_cells if count.size else np.uint64(0)):
                held[j] = count[top - j]
            now = state[0]
            for j in range(n_cells - np.uint64(hi == bottom)):
                own = np.uint64(tag[top - j])
                now += change[0, own] * held[j]
                listed[0, m], place[j] = now, m  # overwritten until the event time is complete
                is_open |= np.int64(own) & EVENT
                closes = is_open & np.int64(time[top - j - one] != time[top - j])
                m, is_open = m + np.uint64(closes), is_open ^ closes
            if hi == bottom:  # the last cell closes its time, whatever comes before it
                now += change[0, tag[hi]] * held[n_cells - one]
                listed[0, m], place[n_cells - one] = now, m
                m, is_open, s = m + np.uint64(is_open | tag[hi] & EVENT), 0, s - 1
            kept = ~_AT_RISK if hi == bottom else -1
            state[0] = now & kept
            for g in range(1, k):
                now = state[g]
                for j in range(n_cells):
                    now += change[g, np.uint64(tag[top - j])] * held[j]
                    listed[g, place[j]] = now
                state[g] = now & kept
            if m > _BLOCK or hi == edges[c]:
                _add_rows(listed, m - one, weights, row, factor, sums, c)
                row, m = row - np.int64(m - one), one
        for g in range(k):
            sums[c, OBSERVED, g] = state[g] >> 32
            sums[c, OBSERVED, 0] -= state[g] >> 32 if g else 0
        _complete(sums, c)


@summing
def _add_rows(
    listed: Array, m: Any, weights: Array, row: int, factor: Array, sums: Array, c: int
) -> None:
    """Add the event times ``listed[:, 1 : m + 1]``, which precede ``row``, latest first."""
    k, one = sums.shape[2], np.uint64(1)
    for j in range(m):
        n, d = float(listed[0, j + one] & _AT_RISK), float(_events(listed, 0, j))
        w, share = weights[np.uint64(row) - one - j] if weights.size else 1.0, 1.0 / n
        factor[0, j], factor[1, j] = w, d * share
        factor[2, j] = w * w * d * (n - d) * share * share / max(n - 1.0, 1.0)
    everyone = listed[0, m]
    for g in range(1, k):
        for j in range(m + one):
            listed[0, j] -= listed[g, j]
    for g in range(k):
        expected = score = 0.0
        for j in range(m):
            mean = factor[1, j] * (listed[g, j + one] & _AT_RISK)
            expected, score = expected + mean, score + factor[0, j] * (_events(listed, g, j) - mean)
        sums[c, EXPECTED, g] += expected
        sums[c, SCORE, g] += score
        for h in range(g):
            both = 0.0
            for j in range(m):
                n_g, n_h = listed[g, j + one] & _AT_RISK, listed[h, j + one] & _AT_RISK
                both += factor[2, j] * (n_g * n_h)
            sums[c, COVARIANCE + g, h] += both
        listed[g, 0] = (listed[g, m] if g else everyone) & ~_AT_RISK


@inline
def _events(listed: Array, g: int, j: Any) -> int:
    return (listed[g, j + np.uint64(1)] >> 32) - (listed[g, j] >> 32)


@inline
def _complete(sums: Array, c: int) -> None:
    """From M to the covariance: -(M + M') off the diagonal, and rows that sum to zero."""
    k = sums.shape[2]
    for g in range(k):
        sums[c, COVARIANCE + g, g] = 0.0
        for h in range(g):
            both = sums[c, COVARIANCE + g, h] + sums[c, COVARIANCE + h, g]
            sums[c, COVARIANCE + g, h] = sums[c, COVARIANCE + h, g] = 0.0 - both
            sums[c, COVARIANCE + g, g] += both
            sums[c, COVARIANCE + h, h] += both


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
        _complete(sums, c)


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
