"""Exactly uniform random draws, and complete enumeration.

The generator is xoshiro256++ (Blackman and Vigna). A number below N is the high half of a 32-bit
word times N, drawn again when the low half is below 2³² mod N (Lemire), which removes all bias.

A *unit* is a set of identical records. ``labels[unit, g - 1, lane]`` is how many of them are in
group g ≥ 1 in one draw. Lanes are draws side by side, so that loops over them vectorise.
"""

from typing import Any

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array

_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)


@inline
def _advance(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """64 random bits, and the next state."""
    total = a + d
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c, d = c ^ a, d ^ b
    a, b, c = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    return bits, a, b, c, (d << np.uint64(45)) | (d >> np.uint64(19))


@inline
def _below(n: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    while True:
        bits, a, b, c, d = _advance(a, b, c, d)
        product = (bits >> _HALF) * n
        if product & _LOW >= n or product & _LOW >= (_LOW + np.uint64(1)) % n:
            return product >> _HALF, a, b, c, d


@kernel
def uniform_lanes(state: Array, n: Any, out: Array) -> None:
    """A number below ``n`` in every lane. Each of the generators in ``state`` serves two lanes."""
    half, biased = np.uint64(state.shape[1]), np.uint32((_LOW + np.uint64(1)) % n)
    bound, again = np.uint64(np.uint32(n)), False
    for j in range(half):
        bits, state[0, j], state[1, j], state[2, j], state[3, j] = _advance(
            state[0, j], state[1, j], state[2, j], state[3, j]
        )
        low, high = (bits & _LOW) * bound, (bits >> _HALF) * bound
        low_biased, high_biased = np.uint32(low) < biased, np.uint32(high) < biased
        out[j] = bound if low_biased else low >> _HALF
        out[half + j] = bound if high_biased else high >> _HALF
        again |= low_biased | high_biased
    if again:
        for j in range(out.size):
            if out[j] == bound:
                out[j], state[0, 0], state[1, 0], state[2, 0], state[3, 0] = _below(
                    bound, state[0, 0], state[1, 0], state[2, 0], state[3, 0]
                )


@kernel
def deal(state: Array, size: Array, starts: Array, totals: Array, labels: Array) -> None:
    """Label the records one by one, each with chances in proportion to the labels that are left.

    ``totals[stratum, group]`` are the group sizes. ``left[g]`` counts what remains of groups 1 to
    g + 1 together, so a number below it falls in one of them.
    """
    _, planes, lanes = labels.shape
    left, pick = np.empty((planes, lanes), np.uint32), np.empty(lanes, np.uint32)
    for s in range(starts.size - 1):
        remaining = 0
        for g in range(planes):
            remaining += totals[s, g + 1]
            for j in range(lanes):
                left[g, j] = remaining
        remaining += totals[s, 0]
        for unit in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            for record in range(size[unit]):
                uniform_lanes(state, np.uint64(remaining), pick)
                remaining -= 1
                for g in range(planes):
                    for j in range(lanes):
                        within = pick[j] < left[g, j]
                        left[g, j] -= within
                        labels[unit, g, j] = within + (labels[unit, g, j] if record else 0)
            for g in range(planes - 1, 0, -1):
                upper, lower = np.uint64(g), np.uint64(g - 1)
                for j in range(lanes):
                    labels[unit, upper, j] -= labels[unit, lower, j]


@kernel
def enumerate_next(group: Array, unit: Array, starts: Array, labels: Array) -> None:
    """Add the next assignments to the zeroed lanes, advancing ``group``, a label per record.

    The strata turn like an odometer, each through its arrangements in lexicographic order.
    """
    for lane in range(labels.shape[2]):
        for i in range(group.size):
            if group[i]:
                labels[unit[i], group[i] - 1, lane] += 1
        for s in range(starts.size - 1):
            lo, last = starts[s], starts[s + 1] - 1
            pivot = last - 1
            while pivot >= lo and group[pivot] >= group[pivot + 1]:
                pivot -= 1
            if pivot >= lo:
                larger = last
                while group[larger] <= group[pivot]:
                    larger -= 1
                group[pivot], group[larger] = group[larger], group[pivot]
            for i in range((last - pivot) // 2):
                group[pivot + 1 + i], group[last - i] = group[last - i], group[pivot + 1 + i]
            if pivot >= lo:
                break


@kernel
def resample(state: Array, unit: Array, starts: Array, counts: Array) -> None:
    """Draw with replacement within each segment of the records, into zeroed ``counts[draw, unit]``."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for draw in range(counts.shape[0]):
        for s in range(starts.size - 1):
            lo, n = np.uint64(starts[s]), np.uint64(starts[s + 1] - starts[s])
            for _ in range(n):
                pick, a, b, c, d = _below(n, a, b, c, d)
                counts[draw, np.uint64(unit[lo + pick])] += 1


@kernel
def shuffled_maxima(
    state: Array, score: Array, starts: Array, order: Array, scale: Array, out: Array
) -> None:
    """Shuffle ``score`` within strata; take the largest |running sum| × ``scale`` along ``order``."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for draw in range(out.size):
        for s in range(starts.size - 1):
            lo = np.uint64(starts[s])
            for n in range(starts[s + 1] - starts[s], 1, -1):
                pick, a, b, c, d = _below(np.uint64(n), a, b, c, d)
                i, j = lo + np.uint64(n - 1), lo + pick
                score[i], score[j] = score[j], score[i]
        total = largest = 0.0
        for i in range(order.size):
            total += score[np.uint64(order[i])]
            largest = max(largest, abs(total) * scale[i])
        out[draw] = largest
