"""Curves of clustered records: whose records leave or enter at each row, for one hand of owners."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import compensated
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.memory import prefetch
from fastsurv._kernels.tags import event_of, step_of
from fastsurv._types import Array

_AHEAD = 32
_CANCELLED = 1e-15  # a variance this small a part of its terms is round-off
Index = int | np.uint64


class Members(NamedTuple):
    """The words of ``_kernels.dealing``, sorted by row. Curve c has ``starts[c]:starts[c + 1]``.

    Rows count from 1, and a word's tag has no group.
    """

    shift: int
    tag_bits: int
    starts: Array
    words: Array
    weight: Array  # empty for 1


class Slopes(NamedTuple):
    """At each row, what one event adds to an influence, and Σ jump × hazard so far.

    An event with the tag ``own_tag`` adds ``own`` as well, unless that is empty.
    """

    jump: Array
    drift: Array
    own: Array = np.zeros(0)
    own_tag: int = 0


@kernel
def place_members(words: Array, weight: Array, out: Members) -> None:
    """From ``words[record, exit | entry]``. ``out.starts`` holds each row's next free place."""
    shift, last = out.shift + out.tag_bits, len(words) - 1
    for i in range(len(words)):
        for end in range(words.shape[1]):
            prefetch(out.starts, np.int64(words[min(i + _AHEAD, last), end] >> shift))
            row = np.uint64(words[i, end] >> shift)
            place = np.uint64(out.starts[row])
            out.starts[row] += 1
            out.words[place] = words[i, end]
            if weight.size:
                out.weight[place] = weight[i]


@inline
def _member(members: Members, i: Index, sums: Array) -> tuple[Index, Index, np.int64, float]:
    """Its owner, row, kind and weight. Also start to fetch the sums of a later owner."""
    (shift, bits, _, words, weight), word = members, np.int64(members.words[i])
    ahead = words[min(i + np.uint64(_AHEAD), np.uint64(words.size - 1))]
    prefetch(sums, (ahead & ((1 << shift) - 1)) * sums.shape[1])
    owner, key = np.uint64(word & ((1 << shift) - 1)), word >> shift
    row = np.uint64((key >> bits) - 1)
    return owner, row, key & ((1 << bits) - 1), weight[i] if weight.size else 1.0


@inline
def _jump(slopes: Slopes, row: Index, tag: np.int64) -> float:
    jump = event_of(tag) * slopes.jump[row]
    return jump + (tag == slopes.own_tag) * slopes.own[row] if slopes.own.size else jump


@inline
def _span(members: Members, curve: int) -> range:
    return range(np.uint64(members.starts[curve]), np.uint64(members.starts[curve + 1]))


@inline
def _add_influences(members: Members, curve: int, slopes: Slopes, sums: Array, column: int) -> None:
    for i in _span(members, curve):
        owner, row, kind, w = _member(members, i, sums)
        value = np.float64(step_of(kind) > 0)
        if slopes.jump.size:
            value = _jump(slopes, row, kind) - step_of(kind) * slopes.drift[row]
        sums[owner, column] += w * value


@kernel
def owner_moments(members: Members, pairs: Array, slopes: Slopes, sums: Array, out: Array) -> None:
    """For each ``pairs[p] = curve, partner``, set ``out[p]`` to Σ I, Σ I² and Σ I × the partner's.

    I is an owner's influence on the curve's end, or without slopes its size. A partner of -1 is
    none. ``sums[owner, own | partner's]`` is scratch that starts at zero.
    """
    held = -1
    for p in range(len(pairs)):
        curve, partner = pairs[p, 0], pairs[p, 1]
        if partner != held:
            if held >= 0:
                for i in _span(members, held):
                    sums[_member(members, i, sums)[0], 1] = 0.0
            _add_influences(members, partner, slopes, sums, 1)
            held = partner
        _add_influences(members, curve, slopes, sums, 0)
        total = squares = cross = 0.0
        span = _span(members, curve)
        visits_all = len(sums) < len(span)
        for i in range(np.uint64(len(sums))) if visits_all else span:
            owner = i if visits_all else _member(members, i, sums)[0]
            own, sums[owner, 0] = sums[owner, 0], 0.0  # so that it counts once
            total, squares, cross = total + own, squares + own * own, cross + own * sums[owner, 1]
        out[p, 0], out[p, 1], out[p, 2] = total, squares, cross


@inline
def _squares_moved(
    members: Members, total: float, lost_bits: float, old: float, new: float
) -> tuple[float, float]:
    """Large weights leave a sum of squares, so it is compensated. Whole numbers need no care."""
    if not members.weight.size:
        return total + (new * new - old * old), 0.0
    total, lost_bits = compensated(total, lost_bits, new * new)
    return compensated(total, lost_bits, -(old * old))


@kernel
def clustered_jackknife(
    members: Members, rows: Array, slopes: Slopes, state: Array, out: Array
) -> None:
    """V = Σ I² over the owners' influences, at each row. Curve c has ``rows[c]:rows[c + 1]``.

    Between its own exits and entries, an owner's I falls by B, its weight at risk, times the growth
    of the drift. So V follows from X = Σ B I and Σ B². ``state[owner]`` holds B, I, and the drift
    at which I was set; it starts at zero.
    """
    i: Index
    for c in range(rows.size - 1):
        v = x = bb = lost_bits = before = gross = 0.0
        for i in _span(members, c):
            own, _, kind, w = _member(members, i, state)
            b = state[own, 0]
            state[own, 0] = b + w * step_of(kind)
            bb, lost_bits = _squares_moved(members, bb, lost_bits, b, state[own, 0])
        i, end = np.uint64(members.starts[c]), np.uint64(members.starts[c + 1])
        for j in range(rows[c], rows[c + 1]):
            now, held = slopes.drift[j], bb + lost_bits
            step, before, later = now - before, now, j + 2 << members.tag_bits + members.shift
            v, x = v - step * (2.0 * x - step * held), x - step * held
            gross += step * step * held
            while i < end and members.words[i] < later:
                own, _, kind, w = _member(members, i, state)
                b, i = state[own, 0], i + np.uint64(1)
                influence = state[own, 1] - b * (now - state[own, 2])
                new_b, new = (
                    b - w * step_of(kind),
                    influence + w * _jump(slopes, np.uint64(j), kind),
                )
                state[own, 0], state[own, 1], state[own, 2] = new_b, new, now
                v, x = v + (new * new - influence * influence), x + (new_b * new - b * influence)
                bb, lost_bits = _squares_moved(members, bb, lost_bits, b, new_b)
            out[j] = v * (v > _CANCELLED * gross) + 0.0
        if c + 2 < rows.size:
            for i in _span(members, c):
                own = _member(members, i, state)[0]
                state[own, 0] = state[own, 1] = state[own, 2] = 0.0
