"""Gray's test, in one forward pass. ``docs/competing.md`` has h, H, F0, L, a, q, m and m'.

The covariance sums products of C(t) = Σ a φ over later times, with φ = dF0 / (1 - F0).
Exchanging the sums needs only what came before:

    B_k = Σ (1 - q_k)² m_k + q_k² m'_k            D_ik = Σ a_ik (φ B_k + (1 - q_k) m_k)
    V = M + M',   M_ij = Σ_t Σ_k (φ D_ik + a_ik (φ² B_k + m_k) / 2) a_jk

Since a_jk = L h_j (1[j=k] - h_k / H), an event time of the cause costs groups², and any other cell
a constant.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import Cells
from fastsurv._kernels.jit import allocating_kernel, inline, summing
from fastsurv._kernels.sweep import COVARIANCE, EXPECTED, OBSERVED, SCORE, SIZE, complete
from fastsurv._kernels.tags import cause_of, event_of, group_of, step_of
from fastsurv._types import Array

_ALL_GONE = 1e-10  # 1 - F0 this near 0 is round-off
# Of a group: at risk, S(t-), 1 - F(t-) and B; its exits now; and this time's h and scratch.
_N, _S, _FREE, _B, _OWN, _OTHER, _GONE, _H, _MU, _GAMMA, _RISE = range(11)
# Of a data set, over the times that compare groups: the cause's events; the same, each times the
# share of the others at risk whose events tie with it; and how often F0 had reached 1.
COMPARED, TIED, OVERRUN = range(3)
_ONE = np.uint64(1)
Index = int | np.uint64


class Question(NamedTuple):
    """Data set i is the strata ``edges[i]:edges[i + 1]``. All are at risk from the start."""

    edges: Array
    is_own: Array  # for each cause
    rho: float


class _Work(NamedTuple):
    """The groups of a stratum are numbered as they are met, so that absent ones cost nothing."""

    place: Array
    group: Array
    touched: Array
    state: Array  # [field, place]
    d: Array
    m: Array


@allocating_kernel
def gray_sums(cells: Cells, question: Question, sums: Array, signs: Array) -> None:
    """Fill zeroed ``sums[set]`` as a sweep does, and ``signs[set]``."""
    k = sums.shape[2]
    place, group, touched = np.full(k, -1), np.empty(k, np.uint64), np.empty(k + 1, np.uint64)
    work = _Work(place, group, touched, np.empty((11, k)), np.empty((k, k)), np.empty((k, k)))
    for i in range(len(sums)):
        for s in range(question.edges[i], question.edges[i + 1]):
            _stratum(cells, s, question, work, sums[i], signs[i])
        complete(sums[i])


@inline
def _stratum(
    cells: Cells, s: int, question: Question, work: _Work, sums: Array, signs: Array
) -> None:
    place, group, touched, state, _, m = work
    lo, hi = np.uint64(cells.starts[s]), np.uint64(cells.starts[s + 1])
    k = _meet_groups(cells, lo, hi, work, sums)
    left, own, n_touched = 1.0, 0.0, 0  # left is 1 - F0
    for i in range(lo, hi):
        tag = cells.tag[i]
        held = (cells.records[i] if cells.records.size else 1.0) * (step_of(tag) > 0)
        g, is_own = np.uint64(place[np.uint64(group_of(tag))]), question.is_own[cause_of(tag)]
        touched[n_touched] = g
        n_touched += (state[_GONE, g] == 0.0) & (held > 0.0)
        died = held * event_of(tag)
        state[_OWN, g] += died * is_own
        state[_OTHER, g] += died - died * is_own
        state[_GONE, g] += held
        own += died * is_own
        if i + _ONE < hi and cells.time[i + _ONE] == cells.time[i]:
            continue
        if own:
            left = _own_events(own, left, question.rho, k, work, sums, signs)
        for j in range(n_touched):
            _leave(state, touched[j], left)
        own, n_touched = 0.0, 0
    for a in range(k):
        place[group[a]] = -1
        for b in range(k):
            sums[np.uint64(COVARIANCE) + group[a], group[b]] -= m[a, b]


@inline
def _meet_groups(cells: Cells, lo: np.uint64, hi: np.uint64, work: _Work, sums: Array) -> np.uint64:
    (place, group, _, state, d, m), k = work, np.uint64(0)
    for i in range(lo, hi):
        g = np.uint64(group_of(cells.tag[i]))
        if place[g] < 0:
            for field in range(len(state)):
                state[field, k] = field in (_S, _FREE)
            place[g], group[k], k = k, g, k + _ONE
        held = cells.records[i] if cells.records.size else 1.0
        state[_N, np.uint64(place[g])] += held * (step_of(cells.tag[i]) > 0)
    for a in range(k):
        sums[SIZE, group[a]] += state[_N, a]
        for b in range(k):
            d[a, b] = m[a, b] = 0.0
    return k


@inline
def _ratio(state: Array, g: Index, left: float) -> float:
    """q, which is 0 where the curve ends."""
    living = state[_N, g] - state[_OWN, g] - state[_OTHER, g]
    return left * state[_N, g] / (state[_S, g] * living) if living > 0.0 else 0.0


@inline
def _leave(state: Array, g: Index, left: float) -> None:
    n, own, other = state[_N, g], state[_OWN, g], state[_OTHER, g]
    each, living = state[_S, g] / n, n - own - other
    tie = (n - other) / (n - 1.0) if other > 1.0 else 1.0
    state[_B, g] += (left / living) ** 2 * other * tie if living > 0.0 else 0.0
    state[_FREE, g] -= each * own
    state[_S, g] *= living / n
    state[_N, g] = n - state[_GONE, g]
    state[_OWN, g] = state[_OTHER, g] = state[_GONE, g] = 0.0


@inline
def _own_events(
    own: float, before: float, rho: float, k: np.uint64, work: _Work, sums: Array, signs: Array
) -> float:
    """Add a time at which the cause has events, and give the new 1 - F0."""
    state, total, free, present, at_risk, dead = work.state, 0.0, 0.0, 0, 0.0, own
    for g in range(k):
        state[_H, g] = h = state[_N, g] / state[_S, g] if state[_N, g] > 0.0 else 0.0
        total, free, present = total + h, free + h * state[_FREE, g], present + (h > 0.0)
        at_risk, dead = at_risk + state[_N, g], dead + state[_OTHER, g]
    step = own / total
    left, weight = before - step, 1.0 if rho == 0.0 else before if rho == 1.0 else before**rho
    is_compared = present > 1 and abs(before) > _ALL_GONE and weight == weight
    phi = step / before if is_compared else 0.0
    for g in range(k):
        h, column = state[_H, g], work.group[g]
        expected = own * (h * state[_FREE, g] / free)
        sums[OBSERVED, column] += state[_OWN, g]
        sums[EXPECTED, column] += expected
        sums[SCORE, column] += weight * (state[_OWN, g] - expected) if is_compared else 0.0
        m = step / h if h > 0.0 and present > 1 else 0.0
        if own > 1.0 and m:
            m *= 1.0 - (own - 1.0) / (total * state[_S, g] - 1.0)
        rest, b = 1.0 - _ratio(state, g, left), state[_B, g]
        state[_MU, g], state[_GAMMA, g] = 0.5 * (phi * phi * b + m), phi * b + rest * m
        state[_B, g] = b + rest * rest * m
    if is_compared and k == 2:
        _add_pair(work, total, phi, weight)
    elif is_compared:
        _add_products(work, k, total, phi, weight)
    if present > 1:
        signs[COMPARED] += own
        signs[TIED] += own * (dead - 1.0) / (at_risk - 1.0) if dead > 1.0 else 0.0
        signs[OVERRUN] += before <= _ALL_GONE
    return left


@inline
def _add_pair(work: _Work, total: float, phi: float, weight: float) -> None:
    """With two groups every a is ± one number, and so D_00 - D_01 is all that matters."""
    state, d = work.state, work.d[0, 0]
    a = weight * state[_H, 0] * state[_H, 1] / total
    work.m[0, 1] -= 2.0 * a * (phi * d + a * (state[_MU, 0] + state[_MU, 1]))
    work.d[0, 0] = d + a * (state[_GAMMA, 0] + state[_GAMMA, 1])


@summing
def _add_products(work: _Work, k: np.uint64, total: float, phi: float, weight: float) -> None:
    (state, d, m), per_total = work[3:], 1.0 / total
    for i in range(k):
        own, mean = weight * state[_H, i], 0.0
        for j in range(k):
            a = own * ((i == j) - state[_H, j] * per_total)
            state[_RISE, j] = y = phi * d[i, j] + state[_MU, j] * a
            mean += state[_H, j] * y
            d[i, j] += a * state[_GAMMA, j]
        for j in range(k):
            m[i, j] += weight * state[_H, j] * (state[_RISE, j] - mean * per_total)
