"""The Aalen-Johansen estimate of every cause, and its variance, in one forward pass.

A cause's F rises by j = S(t-) h, where h is its share of the risk set. So its variance V follows
from C, the covariance of F with log S, and G, the variance of log S:

    V += 2 j C + j² G + own        C += j G + cross        G += spread

The last terms come from the events at t alone. V and C move only at the cause's own events, so the
work does not grow with the number of causes.

With sampling weights these are sums of w² over the records' influences. Without entry, all who are
at risk have the same influence, a on F and b on log S, which adds a few terms.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import Cells, amounts, compensated
from fastsurv._kernels.jit import allocating_kernel, inline, kernel
from fastsurv._kernels.tags import cause_of, event_of, step_of
from fastsurv._types import Array

RECORDS, TOTAL, SQUARES, SURVIVAL = range(4)  # of a curve
ROWS, EVENTS = range(2)  # of a curve and cause
# Of a cause: its events now and their squares; F, V and C; what its G has beyond the shared one;
# a; the shared pull on C when that was last brought up to date; the times that it had to itself.
_NOW, _SQUARES, _F, _V, _C, _EXTRA, _A, _PULL, _ALONE = range(9)
_ONE = np.uint64(1)


class Walk(NamedTuple):
    """Curve c is the cells ``order[starts[c]:starts[c + 1]]``."""

    order: Array
    starts: Array
    column: Array  # for each cause, its place among those that are wanted; or else the spare last
    gain: Array  # for each cell, what multiplies a jump there; empty for 1
    is_aalen: bool


class Steps(NamedTuple):
    """A curve has a row at each event of its cause, and one at its last time."""

    time: Array
    at_risk: Array
    events: Array
    incidence: Array
    variance: Array


class _Time(NamedTuple):
    """The risk set and the events of all causes, with the sums of their squared weights."""

    n: float
    d: float
    n_squares: float
    d_squares: float
    per_record: float
    per_survivor: float  # 0 if there is none, since nothing can then vary
    pull: float  # Σ w² × what this time adds to an influence on log S


class _SoFar(NamedTuple):
    """What all the causes share, from the earlier event times."""

    survival: float
    g: float
    b: float
    pull: float
    times: float


class _Kind(NamedTuple):
    is_aalen: bool
    is_weighted: bool
    is_share: bool  # whether the sum is F itself, with no gain


@allocating_kernel
def count_steps(cells: Cells, walk: Walk, sizes: Array) -> None:
    """Fill zeroed ``sizes[curve, column, ROWS | EVENTS]``."""
    spare, latest = np.uint64(sizes.shape[1] - 1), np.empty(sizes.shape[1], np.int64)
    own = np.empty(sizes.shape[1:], np.int64)  # threads must not write side by side
    for c in range(walk.starts.size - 1):
        latest[:], own[:], time = -1, 0, 0
        for i in range(np.uint64(walk.starts[c]), np.uint64(walk.starts[c + 1])):
            cell = np.uint64(walk.order[i])
            tag, time = cells.tag[cell], cells.time[cell]
            column = np.uint64(walk.column[np.uint64(cause_of(tag))])
            column = max(column, spare * np.uint64(1 - event_of(tag)))
            own[column, ROWS] += latest[column] != time
            own[column, EVENTS] += np.int64(cells.records[cell]) if cells.records.size else 1
            latest[column] = time
        for k in range(spare):
            sizes[c, k, ROWS] = own[k, ROWS] + (latest[k] != time)
            sizes[c, k, EVENTS] = own[k, EVENTS]


@inline
def _at_start(cells: Cells, walk: Walk, c: int, totals: Array) -> tuple[float, ...]:
    """The risk set before the first cell: its count, and two compensated sums."""
    count = n = n_bits = q = q_bits = records = total = squares = 0.0
    for i in range(np.uint64(walk.starts[c]), np.uint64(walk.starts[c + 1])):
        cell = np.uint64(walk.order[i])
        (held, w, ww), step = amounts(cells, cell), step_of(cells.tag[cell])
        count, records = count + held * step, records + held * (step > 0)
        if cells.weight.size:
            n, n_bits = compensated(n, n_bits, w * step)
            q, q_bits = compensated(q, q_bits, ww * step)
            total, squares = total + w * (step > 0), squares + ww * (step > 0)
    totals[c, RECORDS], totals[c, TOTAL], totals[c, SQUARES] = records, total, squares
    return count, n, n_bits, q, q_bits


@inline
def _tied(t: _Time, d: float) -> float:
    """Aalen's variance of d / n."""
    return d * t.per_record * t.per_record * ((t.n - d) / (t.n - 1.0) if d > 1.0 else 1.0)


@inline
def _spread(t: _Time, kind: _Kind) -> float:
    if kind.is_aalen:
        return _tied(t, t.d) * (t.n * t.per_survivor) ** 2
    if not kind.is_weighted:
        return t.d * t.per_record * t.per_survivor
    dying, living = t.per_record * (t.per_survivor > 0.0), t.d * t.per_record * t.per_survivor
    return t.d_squares * dying * dying + (t.n_squares - t.d_squares) * living * living


@inline
def _terms(t: _Time, d: float, q: float, kind: _Kind) -> tuple[float, ...]:
    """``own`` and ``cross`` where S(t-) = 1, and the cause's ``spread`` less the shared."""
    h, hazard = d * t.per_record, t.d * t.per_record
    if kind.is_aalen:
        own, rise = _tied(t, d), t.n * t.per_survivor
        return own, -own * rise, (own + _tied(t, t.d - d) - _tied(t, t.d)) * rise * rise
    if not kind.is_weighted:
        return h * (t.n - d) * t.per_record * t.per_record, -h * t.per_record, 0.0
    rest, left = (t.n - d) / t.n, (t.n - t.d) * t.per_record
    own = (q * rest * rest + (t.n_squares - q) * h * h) * t.per_record * t.per_record
    cross = (q * rest - (t.d_squares - q) * h) * left + (t.n_squares - t.d_squares) * h * hazard
    return own, -cross * t.per_record * t.per_survivor, 0.0


@inline
def _time(before: tuple[float, ...], dead: tuple[float, ...], is_weighted: bool) -> _Time:
    """From the count, weight and squared weight of those at risk, and of the events."""
    _, n, n_squares = dead if dead[0] == before[0] else before  # so that no round-off survives
    n = n if is_weighted else before[0]
    d, per_record = dead[1], 1.0 / n
    per_survivor = 1.0 / (n - d) if n > d else 0.0
    pull = (n_squares * d * per_record - dead[2]) * per_survivor if is_weighted else 0.0
    return _Time(n, d, n_squares, dead[2], per_record, per_survivor, pull)


@inline
def _rise(own: Array, t: _Time, so_far: _SoFar, gain: float, kind: _Kind) -> None:
    """Bring one cause's state past this time."""
    (survival, g, b, pull, times), d, q = so_far, own[_NOW], own[_SQUARES]
    fresh, cross, extra = _terms(t, d, q, kind)
    size = survival * gain
    jump, g, v, c = size * d * t.per_record, g + own[_EXTRA], own[_V], own[_C]
    if kind.is_weighted:
        c += own[_A] * (pull - own[_PULL])
        a, push = own[_A] + jump * b, size * (q - t.n_squares * d * t.per_record) * t.per_record
        v, own[_C] = v + 2.0 * a * push, c + b * push + a * t.pull
        own[_A], own[_PULL] = a - jump * t.per_record, pull + t.pull
    own[_V] = v + size * size * fresh + jump * (2.0 * c + jump * g)
    own[_C] += jump * g + size * cross
    own[_F] += jump
    own[_EXTRA] += extra
    own[_ALONE] += survival > 0.0 and 0.0 < d == t.d
    if kind.is_share and survival and not t.per_survivor and own[_ALONE] == times + 1.0:
        own[_F], own[_V] = 1.0, size * size * fresh  # it has taken everyone, so the rest cancels
    own[_NOW] = own[_SQUARES] = 0.0


@inline
def _past(t: _Time, so_far: _SoFar, kind: _Kind) -> _SoFar:
    survival, g, b, pull, times = so_far
    return _SoFar(
        survival * ((t.n - t.d) / t.n),
        g + _spread(t, kind) + 2.0 * b * t.pull,
        b + t.d * t.per_record * t.per_survivor,
        pull + t.pull,
        times + 1.0,
    )


@allocating_kernel
def aalen_johansen(
    cells: Cells, walk: Walk, scale: float | None, free: Array, out: Steps, totals: Array
) -> None:
    """Write from ``free[curve, column]`` on; with a gain, just one row. Weights have a scale."""
    width, kind = free.shape[1], _Kind(walk.is_aalen, scale is not None, not walk.gain.size)
    state, touched = np.empty((width + 1, 9)), np.empty(width + 1, np.uint64)
    row, unit = np.empty(width, np.uint64), 1.0 if scale is None else scale
    for c in range(walk.starts.size - 1):
        count, n, n_bits, q, q_bits = _at_start(cells, walk, c, totals)
        state[:], end, so_far = 0.0, np.uint64(walk.starts[c + 1]), _SoFar(1.0, 0.0, 0.0, 0.0, 0.0)
        for j in range(width):
            row[j] = free[c, j]
        before, dead, n_touched = (count, n + n_bits, q + q_bits), (0.0, 0.0, 0.0), 0
        for i in range(np.uint64(walk.starts[c]), end):
            cell, is_last = np.uint64(walk.order[i]), i + _ONE == end
            (held, w, ww), tag = amounts(cells, cell), cells.tag[cell]
            count -= held * step_of(tag)
            if scale is not None:
                n, n_bits = compensated(n, n_bits, -w * step_of(tag))
                q, q_bits = compensated(q, q_bits, -ww * step_of(tag))
            if event_of(tag):
                k = touched[n_touched] = walk.column[np.uint64(cause_of(tag))]
                n_touched += (k < width) & (state[k, _NOW] == 0.0)
                state[k, _NOW] += w
                state[k, _SQUARES] += ww
                dead = dead[0] + held, dead[1] + w, dead[2] + ww
            if not is_last and cells.time[np.uint64(walk.order[i + _ONE])] == cells.time[cell]:
                continue
            if dead[0] or is_last:
                t = _time(before, dead, kind.is_weighted)
                for j in range(width if is_last else n_touched):
                    k = np.uint64(j) if is_last else touched[j]
                    at, row[k] = row[k], row[k] + np.uint64(kind.is_share)
                    out.time[at], out.at_risk[at] = cells.time[cell], t.n * unit
                    out.events[at] = state[k, _NOW] * unit
                    _rise(state[k], t, so_far, 1.0 if kind.is_share else walk.gain[cell], kind)
                    out.incidence[at], out.variance[at] = state[k, _F], max(state[k, _V], 0.0)
                so_far = _past(t, so_far, kind)
            before, dead, n_touched = (count, n + n_bits, q + q_bits), (0.0, 0.0, 0.0), 0
        totals[c, SURVIVAL] = so_far.survival


@kernel
def match_rows(time: Array, starts: Array, some: Array, spans: Array, out: Array) -> None:
    """For ``some[spans[c, 0]:spans[c, 1]]`` of curve c's times, their rows, end to end."""
    at = 0
    for c in range(len(spans)):
        row = np.uint64(starts[c])
        for i in range(np.uint64(spans[c, 0]), np.uint64(spans[c, 1])):
            while time[row] != some[i]:
                row += _ONE
            out[at], at = row, at + 1
