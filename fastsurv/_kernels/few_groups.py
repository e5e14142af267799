"""The sweep for a few groups, in O(groups²) per event time but vectorised. See ``sweep``.

A group's state is one integer, so that a cell costs one addition:

    63             32 31             0
    +----------------+----------------+
    | events so far  |    at risk     |
    +----------------+----------------+

For each block of cells, loops with no branch list that state at every event time: first for
everyone, in place of group 0, then for each other group. The formulas then run along the list.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import COUNT, Cells, Chunks, stratum_of
from fastsurv._kernels.jit import allocating_kernel, inline, summing
from fastsurv._kernels.memory import prefetch, widest_vectors
from fastsurv._kernels.sweep import COVARIANCE, EXPECTED, OBSERVED, SCORE, SIZE, RowValues, complete
from fastsurv._kernels.tags import CENSORED, ENTRY, EVENT, any_cause, event_of, tag_of
from fastsurv._types import Array

FEW_GROUPS = 24  # past this, O(groups) per cell beats a vectorised O(groups²)
FEW_RECORDS = 2**31 - 1
_AT_RISK = 2**32 - 1
_BLOCK, _SHORT, _PER_LINE, _ONE = 256, 16, 8, np.uint64(1)
_PER_GROUP, _SECOND_DIES = tag_of(1, 0), tag_of(1, EVENT)
_BOTH_AT_RISK = np.array([1, 1, -1, 0, 2**32 + 1, 2**32 + 1, -(2**32) - 1])  # by tag


class _Scratch(NamedTuple):
    change: Array  # [group, tag]: what one record adds to a state
    state: Array
    listed: Array  # [group, row]: the state after each event time, from row 1 on
    held: Array  # the records in each cell of a block
    place: Array  # and the row that it counts towards
    factor: Array


@allocating_kernel
def sweep_few(cells: Cells, chunks: Chunks, weights: RowValues, sums: Array) -> None:
    """Up to FEW_GROUPS groups and FEW_RECORDS records, without sampling weights."""
    widest_vectors()
    k, rows = sums.shape[2], 2 * _BLOCK + 2
    change, listed = np.empty((k, k * _PER_GROUP), np.int64), np.empty((k, rows), np.int64)
    state, held = np.empty(k, np.int64), np.empty(_BLOCK, np.int64)
    work = _Scratch(change, state, listed, held, np.empty(_BLOCK, np.int64), np.empty((3, rows)))
    for g in range(k):
        for tag in range(k * _PER_GROUP):
            change[g, tag] = 0
        for whose in (0, g):
            own = g * _PER_GROUP
            change[whose, own + CENSORED], change[whose, own + ENTRY] = 1, -1
            change[whose, own + EVENT] = 1 + (1 << 32)
    for j in range(_BLOCK):
        held[j] = 1
    for c in range(len(sums)):
        _sweep_chunk(cells, chunks, weights, c, work, sums[c])


@inline
def _sweep_chunk(
    cells: Cells, chunks: Chunks, weights: RowValues, c: int, work: _Scratch, sums: Array
) -> None:
    k, state, first, last = sums.shape[1], work.state, chunks.edges[c], chunks.edges[c + 1]
    is_simple = k == 2 and cells.records.size == 0 and weights.values.size == 0
    state[0] = 0
    for g in range(k):
        state[g], work.listed[g, 0], size = chunks.carry[c, COUNT, g], 0, 0
        state[0] += state[g] if g else 0
        for i in range(np.uint64(first), np.uint64(last)):
            leaves = any_cause(cells.tag[i]) | EVENT == g * _PER_GROUP + EVENT
            size += leaves * (np.int64(cells.records[i]) if cells.records.size else 1)
        sums[SIZE, g] = size
    hi, s, row = last, stratum_of(cells.starts, last - 1), weights.edges[c + 1]
    m, is_open = _ONE, np.int64(0)
    while hi > first:
        bottom = max(cells.starts[s], first)
        lo = max(hi - _BLOCK, bottom)
        for ahead in range(max(lo - 2 * _BLOCK, first), lo - _BLOCK, _PER_LINE):
            prefetch(cells.time, ahead)  # blocks go backwards and are read forwards
        if is_simple and hi - lo > _SHORT and _untied(cells.time, max(lo - 1, bottom), hi, last):
            _add_untied(cells.tag, np.uint64(lo), np.uint64(hi - lo), work, sums)
        else:
            m, is_open = _list_block(cells, lo, hi, lo == bottom, m, is_open, work)
        for g in range(k if lo == bottom else 0):
            state[g] &= ~_AT_RISK
        hi, s = lo, s - (lo == bottom)
        if m > _BLOCK or hi == first:
            _add_rows(work, m - _ONE, weights.values, row, sums)
            row, m = row - np.int64(m - _ONE), _ONE
    for g in range(k):
        sums[OBSERVED, g] += state[g] >> 32
        sums[OBSERVED, 0] -= state[g] >> 32 if g else 0
    complete(sums)


@inline
def _list_block(
    cells: Cells, lo: int, hi: int, ends: bool, m: np.uint64, is_open: np.int64, work: _Scratch
) -> tuple[np.uint64, np.int64]:
    """List from row m on. Return the next row, and whether it has an event already."""
    (change, state, listed, held, place, _), time, tag = work, cells.time, cells.tag
    top, size, now = np.uint64(hi - 1), np.uint64(hi - lo), state[0]
    for j in range(size if cells.records.size else np.uint64(0)):
        held[j] = cells.records[top - j]
    for j in range(size - np.uint64(ends)):
        now += change[0, np.uint64(any_cause(tag[top - j]))] * held[j]
        listed[0, m], place[j] = now, m  # overwritten until the event time is complete
        is_open |= event_of(tag[top - j])
        closes = is_open & np.int64(time[top - j - _ONE] != time[top - j])
        m, is_open = m + np.uint64(closes), is_open ^ closes
    if ends:  # a stratum's first cell closes its time, whatever comes before it
        now += change[0, any_cause(tag[lo])] * held[size - _ONE]
        listed[0, m], place[size - _ONE] = now, m
        m, is_open = m + np.uint64(is_open | event_of(tag[lo])), np.int64(0)
    state[0] = now
    for g in range(1, state.size):
        now = state[g]
        for j in range(size):
            now += change[g, np.uint64(any_cause(tag[top - j]))] * held[j]
            listed[g, np.uint64(place[j])] = now
        state[g] = now
    return m, is_open


@inline
def _untied(time: Array, lo: int, hi: int, last: int) -> bool:
    tied = False
    for i in range(np.uint64(lo), np.uint64(min(hi, last - 1))):
        tied |= time[i] == time[i + _ONE]
    return not tied


@summing
def _add_untied(tag: Array, lo: np.uint64, size: np.uint64, work: _Scratch, sums: Array) -> None:
    """Two groups, weight 1, and a time to each record: every cell is a row, so none is listed."""
    widest_vectors()
    state, both = work.state, work.place
    now = (state[0] & _AT_RISK) + (state[1] << 32)  # everyone at risk, and the second group above
    for j in range(size):
        at = size - _ONE - j
        now += _BOTH_AT_RISK[np.uint64(any_cause(tag[lo + at]))]
        both[at] = now
    state[0] += (now & _AT_RISK) - (state[0] & _AT_RISK)
    state[1] += (now >> 32) - (state[1] & _AT_RISK)
    first = second = expected_first = expected_second = variance = 0.0
    for j in range(size):
        n, n_second, own = float(np.int32(both[j])), float(np.int32(both[j] >> 32)), tag[lo + j]
        share = event_of(own) / max(n, 1.0)
        first, second = first + (any_cause(own) == EVENT), second + (any_cause(own) == _SECOND_DIES)
        p, q = (n - n_second) * share, n_second * share
        expected_first, expected_second = expected_first + p, expected_second + q
        variance += p * q
    sums[OBSERVED, 0] += first
    sums[OBSERVED, 1] += second
    sums[EXPECTED, 0] += expected_first
    sums[EXPECTED, 1] += expected_second
    sums[SCORE, 0] += first - expected_first
    sums[SCORE, 1] += second - expected_second
    sums[COVARIANCE, 1] += variance


@summing
def _add_rows(work: _Scratch, m: np.uint64, weights: Array, row: int, sums: Array) -> None:
    """Add the event times ``listed[:, 1 : m + 1]``, which precede ``row``, latest first."""
    k, listed, factor = sums.shape[1], work.listed, work.factor
    for j in range(m):
        n, d = float(listed[0, j + _ONE] & _AT_RISK), float(_events(listed, np.int64(0), j))
        w, share = weights[np.uint64(row) - _ONE - j] if weights.size else 1.0, 1.0 / n
        factor[0, j], factor[1, j] = w, d * share
        factor[2, j] = w * w * d * (n - d) * share * share / max(n - 1.0, 1.0)
    everyone = listed[0, m]
    for g in range(1, k):
        for j in range(m + _ONE):
            listed[0, j] -= listed[g, j]
    for g in range(k):
        expected = score = 0.0
        for j in range(m):
            mean = factor[1, j] * (listed[g, j + _ONE] & _AT_RISK)
            expected, score = expected + mean, score + factor[0, j] * (_events(listed, g, j) - mean)
        sums[EXPECTED, g] += expected
        sums[SCORE, g] += score
        for h in range(g):
            both = 0.0
            for j in range(m):
                n_g, n_h = listed[g, j + _ONE] & _AT_RISK, listed[h, j + _ONE] & _AT_RISK
                both += factor[2, j] * (n_g * n_h)
            sums[COVARIANCE + g, h] += both
        listed[g, 0] = (listed[g, m] if g else everyone) & ~_AT_RISK


@inline
def _events(listed: Array, g: int | np.int64, j: int) -> int:
    return (listed[g, j + _ONE] >> 32) - (listed[g, j] >> 32)
