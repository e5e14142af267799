"""Exactly uniform random draws, and complete enumeration.

The generator is xoshiro256++ (Blackman and Vigna). A number below N is the high half of a 32-bit
word times N, drawn again when the low half is below 2³² mod N (Lemire), which removes all bias.

A *unit* is a set of identical records. ``labels[unit, g - 1, lane]`` is how many of them are in
group g ≥ 1 in one draw. Lanes are draws side by side, so that loops over them vectorise.
"""

import numpy as np

from fastsurv._kernels.jit import aligned_words, allocating, allocating_kernel, inline, kernel
from fastsurv._kernels.masks import TILE, label_tile
from fastsurv._kernels.memory import widest_vectors
from fastsurv._types import Array

Word = np.uint64

MAX_LANES = 512
GENERATORS = MAX_LANES // 8
SHORT_STRATUM = 65_535
_QUARTER, _HALF, _LOW = np.uint64(16), np.uint64(32), np.uint64(2**32 - 1)
# By Hoeffding's bound, a count _REACH √n from its mean has a negligible part of the mode's chance.
_NEGLIGIBLE, _REACH = 2.0**-60, 6


@inline
def _advance(a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    """64 random bits, and the next state."""
    total = a + d
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c, d = c ^ a, d ^ b
    a, b, c = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    return bits, a, b, c, (d << np.uint64(45)) | (d >> np.uint64(19))


@inline
def _below(n: Word, a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    while True:
        bits, a, b, c, d = _advance(a, b, c, d)
        product = (bits >> _HALF) * n
        if product & _LOW >= n or product & _LOW >= (_LOW + np.uint64(1)) % n:
            return product >> _HALF, a, b, c, d


@inline
def _fill(state: Array, words: Array) -> None:
    """MAX_LANES random 32-bit numbers, from GENERATORS generators side by side."""
    for j in range(GENERATORS):
        a, b = state[j], state[GENERATORS + j]
        c, d = state[2 * GENERATORS + j], state[3 * GENERATORS + j]
        words[j], a, b, c, d = _advance(a, b, c, d)
        words[GENERATORS + j], a, b, c, d = _advance(a, b, c, d)
        words[2 * GENERATORS + j], a, b, c, d = _advance(a, b, c, d)
        words[3 * GENERATORS + j], a, b, c, d = _advance(a, b, c, d)
        state[j], state[GENERATORS + j] = a, b
        state[2 * GENERATORS + j], state[3 * GENERATORS + j] = c, d


@allocating
def _generators(seed: Array) -> tuple[Array, Array]:
    """The state, and room for what ``_fill`` gives."""
    state = aligned_words(seed.size)
    for j in range(seed.size):
        state[j] = seed[j]
    return state, aligned_words(MAX_LANES // 2)


@allocating_kernel
def deal(seed: Array, size: Array, starts: Array, totals: Array, labels: Array) -> None:
    """Label the records one by one, each with chances in proportion to the labels that are left.

    ``totals[stratum, group]`` are the group sizes. ``left[g]`` counts what remains of groups 1 to
    g + 1 together. With n records to go, each is given q = ⌊(2³² - 1) / n⌋ of the 32-bit numbers,
    and a number past all their shares is drawn again:

        0            left[0] q       left[1] q                  n q      2³²
        |  group 1   |   group 2     |  ...  |   group 0        | again  |
    """
    _, planes, lanes = labels.shape
    state, words = _generators(seed)
    numbers, used = words.view(np.uint32), MAX_LANES
    pick = aligned_words(MAX_LANES // 2).view(np.uint32)
    left = aligned_words(planes * MAX_LANES // 2).view(np.uint32).reshape(planes, MAX_LANES)
    for s in range(starts.size - 1):
        n = 0
        for g in range(planes):
            n += totals[s, g + 1]
            for j in range(lanes):
                left[g, j] = n
        n += totals[s, 0]
        for unit in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            for record in range(size[unit]):
                share = np.uint32(np.uint32(_LOW) // np.uint32(n))
                limit, largest = np.uint32(share * np.uint32(n)), np.uint32(0)
                if used + lanes > MAX_LANES:
                    _fill(state, words)
                    used = 0
                for j in range(np.uint64(lanes)):
                    pick[j] = numbers[np.uint64(used) + j]
                    largest = max(largest, pick[j])
                n, used = n - 1, used + lanes
                for j in range(lanes if largest >= limit else 0):
                    while pick[j] >= limit:
                        if used == MAX_LANES:
                            _fill(state, words)
                            used = 0
                        pick[j], used = numbers[used], used + 1
                for g in range(planes):
                    for j in range(lanes):
                        within = pick[j] < np.uint32(left[g, j] * share)
                        left[g, j] -= within
                        labels[unit, g, j] = within + (labels[unit, g, j] if record else 0)
            for g in range(planes - 1, 0, -1):
                upper, lower = np.uint64(g), np.uint64(g - 1)
                for j in range(lanes):
                    labels[unit, upper, j] -= labels[unit, lower, j]
    for j in range(seed.size):  # the next call carries on
        seed[j] = state[j]


@allocating_kernel
def deal_two(seed: Array, size: Array, starts: Array, totals: Array, labels: Array) -> None:
    """As ``deal``, for two groups and strata of at most SHORT_STRATUM, and whole tiles of bytes.

    With n records to go, one is in group 1 if u n < left, for u uniform on [0, 1). The first 16
    bits of u settle that but once in 65,536 times, when the rest of it is drawn too.

        x = ⌊65536 u⌋        x n = | whole | part |        ⌊u n⌋ = whole + (part + rest ≥ 65536)
    """
    widest_vectors()
    lanes, (state, words) = np.uint64(labels.shape[2]), _generators(seed)
    numbers, used, stock = words.view(np.uint16), np.uint64(0), np.uint64(0)
    left = aligned_words(MAX_LANES // 2).view(np.uint16)
    dealt = aligned_words(MAX_LANES // 8).view(np.uint8)
    _fill(state, words)
    a, b, c, d = words[0], words[1], words[2], words[3]  # a generator for the rests
    for s in range(starts.size - 1):
        n = np.uint16(totals[s, 0] + totals[s, 1])
        for j in range(lanes):
            left[j] = totals[s, 1]
        for unit in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            out = labels[unit, 0]
            for record in range(size[unit]):
                if used + lanes > stock:
                    _fill(state, words)
                    used, stock = np.uint64(0), np.uint64(2 * MAX_LANES)
                into, is_in_doubt = dealt if record else out, False
                for j in range(np.uint64(0), lanes, np.uint64(TILE)):
                    is_in_doubt |= label_tile(numbers, used + j, n, left, into, j)
                for j in range(lanes if is_in_doubt else np.uint64(0)):
                    product = np.uint64(numbers[used + j]) * np.uint64(n)
                    if into[j] and product >> _QUARTER == left[j]:
                        rest, a, b, c, d = _below(np.uint64(n), a, b, c, d)
                        if (product + rest) >> _QUARTER > left[j]:
                            into[j], left[j] = 0, left[j] + 1
                for j in range(lanes if record else np.uint64(0)):
                    out[j] += dealt[j]
                n, used = np.uint16(n - 1), used + lanes
    for j in range(seed.size):
        seed[j] = state[j]


@allocating_kernel
def deal_counts(seed: Array, before: Array, starts: Array, totals: Array, labels: Array) -> None:
    """As ``deal``, for two groups and large units. ``before[unit]`` counts the earlier records.

    First each record joins group 1 by itself, so that a unit's count is binomial. Then records are
    picked at random and moved, until the group has its size. Neither step favours any record, so
    every assignment is as likely. A binomial is drawn by inversion, to the 53 bits of a float.
    """
    lanes, a, b, c, d = labels.shape[2], seed[0], seed[1], seed[2], seed[3]
    surplus, at = np.empty(lanes, np.int64), np.empty(MAX_LANES, np.uint64)
    levels, picks = np.empty(MAX_LANES), np.empty(MAX_LANES, np.int64)
    for s in range(starts.size - 1):
        lo, hi, odds = starts[s], starts[s + 1], totals[s, 1] / max(totals[s, 0], 1e-300)
        n, largest = before[hi] - before[lo], 0
        for unit in range(lo, hi):
            largest = max(largest, before[unit + 1] - before[unit])
        reach = int(_REACH * np.sqrt(largest)) + 2 * _REACH**2
        sums = np.empty(2 * reach + 1)
        for j in range(lanes):
            surplus[j] = -totals[s, 1]
        for unit in range(lo, hi):
            first, width = _binomial(before[unit + 1] - before[unit], odds, sums)
            for j in range(lanes):
                bits, a, b, c, d = _advance(a, b, c, d)
                levels[j] = np.int64(bits >> np.uint64(11)) * 2.0**-53 * sums[width - 1]
            _count_passed(sums[: width - 1], levels[:lanes], at)
            for j in range(lanes):
                labels[unit, 0, j] = count = first + np.int64(at[j])
                surplus[j] += count
        for j in range(lanes):
            step = 1 if surplus[j] > 0 else -1
            while surplus[j]:
                needed = min(abs(surplus[j]), MAX_LANES)  # since a pick moves one record at most
                for i in range(needed):
                    pick, a, b, c, d = _below(np.uint64(n), a, b, c, d)
                    picks[i] = before[lo] + np.int64(pick)
                _count_passed(before[lo + 1 : hi], picks[:needed], at)
                for i in range(needed):
                    unit = lo + np.int64(at[i])
                    moves = step * ((picks[i] - before[unit] < labels[unit, 0, j]) == (step > 0))
                    labels[unit, 0, j] -= moves
                    surplus[j] -= moves
    seed[0], seed[1], seed[2], seed[3] = a, b, c, d


@inline
def _binomial(n: int, odds: float, sums: Array) -> tuple[int, int]:
    """Running sums of the chances, in any scale: the first count, and how many there are."""
    if not 0 < odds < 1e200:
        sums[0] = 1.0
        return n * (odds > 0), 1
    first, chance, mode = min(int((n + 1) * (odds / (1 + odds))), n), 1.0, 0
    while first and chance > _NEGLIGIBLE:
        chance, first, mode = chance * (first / ((n - first + 1) * odds)), first - 1, mode + 1
    total, width = 0.0, 0
    while first + width <= n and (width <= mode or chance > _NEGLIGIBLE):
        total += chance
        sums[width], count = total, first + width
        chance, width = chance * ((n - count) * odds / (count + 1)), width + 1
    return first, width


@inline
def _count_passed(rising: Array, levels: Array, at: Array) -> None:
    """How many values are at most each level. Side by side, the searches need no branches."""
    n = rising.size
    for j in range(levels.size):
        at[j] = 0
    while n:
        half = np.uint64((n + 1) >> 1)
        for j in range(levels.size):
            at[j] += half * np.uint64(rising[at[j] + half - np.uint64(1)] <= levels[j])
        n >>= 1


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


@allocating_kernel
def resample(seed: Array, unit: Array, starts: Array, counts: Array) -> None:
    """Draw with replacement within each segment, into zeroed ``counts[draw, unit]``."""
    state, words = _generators(seed)
    numbers, used = words.view(np.uint32), MAX_LANES
    for s in range(starts.size - 1):
        lo, n = np.uint64(starts[s]), np.uint64(starts[s + 1] - starts[s])
        biased = (_LOW + np.uint64(1)) % n
        for draw in range(counts.shape[0]):
            wanted = starts[s + 1] - starts[s]
            while wanted:
                if used == MAX_LANES:
                    _fill(state, words)
                    used = 0
                stop = min(used + wanted, MAX_LANES)
                for j in range(np.uint64(used), np.uint64(stop)):
                    product = numbers[j] * n
                    if product & _LOW >= biased:
                        counts[draw, unit[lo + (product >> _HALF)]] += 1
                        wanted -= 1
                used = stop


@kernel
def shuffled_maxima(
    state: Array, score: Array, starts: Array, order: Array, scale: Array, out: Array
) -> None:
    """Shuffle within strata; take the largest |running sum| × ``scale`` along ``order``."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for draw in range(out.size):
        for s in range(starts.size - 1):
            lo = np.uint64(starts[s])
            for n in range(starts[s + 1] - starts[s], 1, -1):
                pick, a, b, c, d = _below(np.uint64(n), a, b, c, d)
                last, other = lo + np.uint64(n - 1), lo + pick
                score[last], score[other] = score[other], score[last]
        total = largest = 0.0
        for i in range(order.size):
            total += score[np.uint64(order[i])]
            largest = max(largest, abs(total) * scale[i])
        out[draw] = largest
