"""The sweep for a few groups, in O(groups²) per event time but vectorised. See ``sweep``."""

from typing import Any

import numpy as np

from fastsurv._kernels import CENSORED, ENTRY, EVENT
from fastsurv._kernels.jit import inline, kernel, summing
from fastsurv._kernels.sweep import (
    COUNT,
    COVARIANCE,
    EXPECTED,
    OBSERVED,
    SCORE,
    SIZE,
    complete,
    stratum_of,
)
from fastsurv._types import Array

FEW_GROUPS = 24  # past this, O(groups) per cell beats a vectorised O(groups²)
FEW_RECORDS = 2**31 - 1
_AT_RISK = 2**32 - 1
_BLOCK, _SHORT = 256, 16
_BOTH_AT_RISK = np.array([1, 1, -1, 0, 2**32 + 1, 2**32 + 1, -(2**32) - 1])  # by tag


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
    is_simple = k == 2 and count.size == 0 and weights.size == 0
    change, state = np.zeros((k, 4 * k), np.int64), np.empty(k, np.int64)
    for g in range(k):
        for whose in (0, g):
            change[whose, 4 * g + CENSORED], change[whose, 4 * g + ENTRY] = 1, -1
            change[whose, 4 * g + EVENT] = 1 + (1 << 32)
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
        hi, row, m, is_open = edges[c + 1], row_edges[c + 1], one, np.int64(0)
        s = stratum_of(starts, hi - 1)
        while hi > edges[c]:
            bottom = max(starts[s], edges[c])
            top, n_cells = np.uint64(hi - 1), np.uint64(min(_BLOCK, hi - bottom))
            hi -= np.int64(n_cells)
            kept = ~_AT_RISK if hi == bottom else -1
            s -= hi == bottom
            ends = max(hi - 1, bottom), min(np.int64(top) + 1, edges[c + 1] - 1)
            if is_simple and n_cells > _SHORT and _untied(time, *ends):
                _add_untied(tag, np.uint64(hi), n_cells, state, place, sums, c)
                state[0], state[1] = state[0] & kept, state[1] & kept
                continue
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
                m, is_open = m + np.uint64(is_open | tag[hi] & EVENT), np.int64(0)
            state[0] = now & kept
            for g in range(1, k):
                now = state[g]
                for j in range(n_cells):
                    now += change[g, np.uint64(tag[top - j])] * held[j]
                    listed[g, place[j]] = now
                state[g] = now & kept
            if m > _BLOCK:
                _add_rows(listed, m - one, weights, row, factor, sums, c)
                row, m = row - np.int64(m - one), one
        _add_rows(listed, m - one, weights, row, factor, sums, c)
        for g in range(k):
            sums[c, OBSERVED, g] += state[g] >> 32
            sums[c, OBSERVED, 0] -= state[g] >> 32 if g else 0
        complete(sums, c)


@inline
def _untied(time: Array, first: Any, last: Any) -> bool:
    tied = False
    for i in range(np.uint64(first), np.uint64(last)):
        tied |= time[i] == time[i + np.uint64(1)]
    return not tied


@summing
def _add_untied(
    tag: Array, lo: Any, size: Any, state: Array, both: Array, sums: Array, c: int
) -> None:
    """Two groups, weight 1, and a time to each record: every cell is a row, so none is listed."""
    now = (state[0] & _AT_RISK) + (state[1] << 32)  # everyone at risk, and the second group above
    for j in range(size):
        at = size - np.uint64(1) - j
        now += _BOTH_AT_RISK[np.uint64(tag[lo + at])]
        both[at] = now
    state[0] += (now & _AT_RISK) - (state[0] & _AT_RISK)
    state[1] += (now >> 32) - (state[1] & _AT_RISK)
    first = second = expected_first = expected_second = variance = 0.0
    for j in range(size):
        n, n_second = float(np.int32(both[j])), float(np.int32(both[j] >> np.uint64(32)))
        share = (tag[lo + j] & EVENT) / max(n, 1.0)
        first, second = first + (tag[lo + j] == EVENT), second + (tag[lo + j] == 4 + EVENT)
        p, q = (n - n_second) * share, n_second * share
        expected_first, expected_second = expected_first + p, expected_second + q
        variance += p * q
    sums[c, OBSERVED, 0] += first
    sums[c, OBSERVED, 1] += second
    sums[c, EXPECTED, 0] += expected_first
    sums[c, EXPECTED, 1] += expected_second
    sums[c, SCORE, 0] += first - expected_first
    sums[c, SCORE, 1] += second - expected_second
    sums[c, COVARIANCE, 1] += variance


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
