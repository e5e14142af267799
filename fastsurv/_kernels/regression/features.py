"""The score test of each of many features, added to one fitted model.

A feature is a list of the cells where it is not zero, so the work follows those alone. Its score
and most of its information are sums over them. The rest is Σ W ḡ ḡ' over the event times, which is
a sum over pairs of cells, of their risks times a running sum up to the earlier one.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import allocating_kernel, apart, inline, kernel
from fastsurv._kernels.lanes import groups, load, store
from fastsurv._kernels.memory import prefetch
from fastsurv._types import Array

# The places of ``linear``: w (δ - r Λ), w r Λ, the records, and the information shared with x.
MISSED, EXPECTED, COUNT, SLOPES = range(4)
RISK, DYING, SO_FAR, F_SQUARED, FF_SQUARED, ROW, STRATUM = range(7)  # of ``paired``
# Of a feature's result. Its score is turned so that it rises with the feature.
STATISTIC, DF, SCORE, VARIANCE, KNOWN, SMALLEST, GROUPS, HAS_GAPS = range(8)
MAX_GROUPS = 100
_NO_VARIANCE = 1e-9
_AHEAD, _SMALL_CODES, _PILOT = 8, 8, 15


class Null(NamedTuple):
    """For each cell, in order of stratum and time. An entry's weight is negative."""

    linear: Array  # its slopes are in units that give the covariates' score a variance of 1
    paired: Array
    n: float  # records


class Listed(NamedTuple):
    """Feature f is ``starts[f]:starts[f + 1]``, in order of cell. It is ``base[f]`` elsewhere."""

    starts: Array
    cell: Array
    value: Array  # NaN if it is missing
    base: Array


@kernel
def list_dense(matrix: Array, rows: Array, out: Listed) -> None:
    """From ``matrix[rows[cell], feature]``. The base is the commonest of a few values."""
    (starts, cell, value, base), at = out, np.uint64(0)
    for f in range(matrix.shape[1]):
        usual, lead, column = 0.0, 0, matrix[:, f]
        for i in range(0, rows.size, max(rows.size // _PILOT, 1)):  # Boyer and Moore's vote
            own = np.float64(column[np.uint64(rows[i])])
            usual = own if lead == 0 and abs(own) < np.inf else usual
            lead += 1 if own == usual else -min(lead, 1)
        for i in range(rows.size):
            own = np.float64(column[np.uint64(rows[i])])
            cell[at], value[at] = i, own
            at += np.uint64(own != usual)
        starts[f + 1], base[f] = at, usual


@apart
def _number_groups(values: Array, first: int, seen: Array, level: Array) -> int:
    """From ``first`` on, as they are met; and 0 if missing. Return the next, or -1 if too many."""
    k, place = first, seen[MAX_GROUPS + 2 :]
    place[:] = -1.0
    for i in range(values.size):
        own = values[i]
        code = np.int64(own) if 0.0 <= own < _SMALL_CODES else -1
        if code >= 0 and code == own and place[np.uint64(code)] >= 0.0:
            level[i] = np.int64(place[np.uint64(code)])
            continue
        a = first if own == own else 0
        while own == own and a < k and seen[a] != own:
            a += 1
        if a == k and own == own:
            if k - first == MAX_GROUPS:
                return -1
            seen[k], k = own, k + 1
        if code >= 0 and code == own:
            place[np.uint64(code)] = a
        level[i] = a
    return k


@inline
def _add_ties(
    paired: Array, cell: np.uint64, k: int, present: Array, dying: Array, v: Array
) -> None:
    for a in range(k):
        for b in range(a + 1):
            both = present[a] * dying[b] + dying[a] * present[b]
            v[a, b] += (
                paired[cell, F_SQUARED] * both - paired[cell, FF_SQUARED] * dying[a] * dying[b]
            )
    for a in range(k):
        dying[a] = 0.0


@apart
def _add_pairs(
    paired: Array, own: tuple[Array, Array, Array], k: int, room: Array, v: Array
) -> None:
    """Take Σ W ḡ ḡ' from the lower triangle of v."""
    (cells, level, amount), present, dying, stratum = own, room[0], room[1], math.nan
    if k == 1:  # the usual case, whose sums stay in registers
        total = dead = taken = 0.0
        for i in range(cells.size - 1, -1, -1):
            cell, before = (
                np.uint64(cells[np.uint64(i)]),
                np.uint64(cells[np.uint64(max(i - 1, 0))]),
            )
            prefetch(paired, np.int64(cells[np.uint64(max(i - _AHEAD, 0))]) * paired.shape[1])
            total, stratum = (
                total if paired[cell, STRATUM] == stratum else 0.0,
                paired[cell, STRATUM],
            )
            risk = amount[np.uint64(i)] * paired[cell, RISK]
            taken += risk * paired[cell, SO_FAR] * (2.0 * total + risk)
            total, dead = total + risk, dead + amount[np.uint64(i)] * paired[cell, DYING]
            done = dead * ((i == 0) | (paired[before, ROW] != paired[cell, ROW]))
            taken -= done * (
                2.0 * paired[cell, F_SQUARED] * total - paired[cell, FF_SQUARED] * done
            )
            dead -= done
        v[0, 0] -= taken
        return
    for i in range(cells.size - 1, -1, -1):
        cell, a = np.uint64(cells[i]), level[i]
        prefetch(paired, np.int64(cells[max(i - _AHEAD, 0)]) * paired.shape[1])
        if paired[cell, STRATUM] != stratum:
            present[:k], stratum = 0.0, paired[cell, STRATUM]
        risk = amount[i] * paired[cell, RISK]
        lead = risk * paired[cell, SO_FAR]
        v[a, a] -= lead * (present[a] + risk)
        for b in range(k):
            v[np.uint64(max(a, b)), np.uint64(min(a, b))] -= lead * present[b]
        present[a] += risk
        if paired[cell, F_SQUARED]:
            dying[a] += amount[i] * paired[cell, DYING]
            if i == 0 or paired[np.uint64(cells[i - 1]), ROW] != paired[cell, ROW]:
                _add_ties(paired, cell, k, present, dying, v)


@apart
def _add_linear(linear: Array, own: tuple[Array, Array, Array], k: int, sums: Array) -> None:
    (cells, level, amount), width = own, linear.shape[1]
    for j in groups(width):
        if k == 1:
            total = load(sums, j)
            for i in range(cells.size):
                total = total + amount[i] * load(linear, np.int64(cells[i]) * width + j)
            store(sums, j, total)
        else:
            for i in range(cells.size):
                at = level[i] * width + j
                store(
                    sums,
                    at,
                    load(sums, at) + amount[i] * load(linear, np.int64(cells[i]) * width + j),
                )


@apart
def _describe_dose(
    null: Null, own: tuple[Array, Array, Array], first: int, gross: Array, out: Array
) -> None:
    """In place of the smallest group stands (Σ d²)² / Σ d⁴, for the distances from the mean."""
    (cells, level, amount), n = own, null.n
    s1 = s2 = s3 = s4 = total = gaps = 0.0
    for i in range(cells.size):
        count, expected = (
            null.linear[np.uint64(cells[i]), COUNT],
            null.linear[np.uint64(cells[i]), EXPECTED],
        )
        if level[i] < first:
            n, gaps = n - count, gaps + expected
        else:
            d, square = amount[i], amount[i] * amount[i]
            s1, s2, total = s1 + count * d, s2 + count * square, total + expected * square
            s3, s4 = s3 + count * square * d, s4 + count * square * square
    gross[0], mean = gaps, s1 / n
    gross[first], second = total, s2 - mean * s1
    fourth = s4 - 4.0 * mean * s3 + 6.0 * mean * mean * s2 - 3.0 * mean**3 * s1
    out[KNOWN], out[GROUPS] = n, 2.0
    out[SMALLEST] = min(second * second / fourth, n / 2.0) if second > 1e-12 * s2 else n


@inline
def _describe_groups(n: float, first: int, k: int, sums: Array, gross: Array, out: Array) -> bool:
    """Return whether any record is at the base."""
    rest, smallest = n, np.inf
    for a in range(k):
        rest, gross[a] = rest - sums[a, COUNT], sums[a, EXPECTED]
        smallest = smallest if a < first else min(smallest, sums[a, COUNT])
    out[KNOWN], out[GROUPS] = n - first * sums[0, COUNT], k - first + (rest > 0.0)
    out[SMALLEST] = min(min(smallest, rest) if rest else smallest, out[KNOWN])
    return rest > 0.0


@inline
def _test(first: int, k: int, sums: Array, gross: Array, v: Array, out: Array) -> None:
    """Take the covariates' part from V, and eliminate. Levels before ``first`` are not tested."""
    for a in range(k):
        v[a, a] += gross[a]
        for b in range(a + 1):
            for j in range(SLOPES, sums.shape[1]):
                v[a, b] -= sums[a, j] * sums[b, j]
    for a in range(k):
        if v[a, a] > _NO_VARIANCE * abs(gross[a]) + 1e-300:
            if a >= first:
                out[STATISTIC] += sums[a, MISSED] ** 2 / v[a, a]
                out[DF], out[SCORE], out[VARIANCE] = out[DF] + 1, sums[a, MISSED], v[a, a]
            for b in range(a + 1, k):
                slope = v[b, a] / v[a, a]
                sums[b, MISSED] -= slope * sums[a, MISSED]
                for c in range(a + 1, b + 1):
                    v[b, c] -= slope * v[c, a]


@allocating_kernel
def score_features(null: Null, features: Listed, is_dose: bool, out: Array) -> None:
    """``out`` must start at zero. A feature with too many groups gets -1 for their number.

    Records whose value is missing are a group of their own, which the test adjusts for.
    """
    (starts, cells, values, base), most, longest = features, MAX_GROUPS + 2, 0
    for f in range(base.size):
        longest = max(longest, starts[f + 1] - starts[f])
    sums, v, room = (
        np.zeros((most, null.linear.shape[1])),
        np.zeros((most, most)),
        np.zeros((3, most)),
    )
    levels, amounts, seen = (
        np.zeros(longest, np.int64),
        np.ones(longest),
        np.zeros(most + _SMALL_CODES),
    )
    for f in range(base.size):
        value, gross = values[starts[f] : starts[f + 1]], room[2]
        own, gaps, others = (cells[starts[f] : starts[f + 1]], levels, amounts), 0, 0
        for i in range(value.size):
            gaps, others = gaps + (value[i] != value[i]), others + (value[i] != value[0])
        first = out[f, HAS_GAPS] = min(gaps, 1)
        k, seen[0] = first + 1, value[0] if value.size else 0.0
        if is_dose:
            is_full = value.size == len(null.linear) and abs(value[0]) < np.inf
            origin = value[0] if is_full else base[f]  # a base that no record has may be far away
            for i in range(value.size):
                is_known = value[i] == value[i]
                levels[i], amounts[i] = first * is_known, value[i] - origin if is_known else 1.0
        elif others or not value.size:
            k = _number_groups(value, first, seen, levels)
        if k < 0:
            out[f, GROUPS] = -1.0
            continue
        sums[: k + 1], v[:k, :k] = 0.0, 0.0
        _add_linear(null.linear, own, k, sums)
        _add_pairs(null.paired, own, k, room, v)
        is_turned = False
        if is_dose:
            _describe_dose(null, own, first, gross, out[f])
        else:
            has_base = _describe_groups(null.n, first, k, sums, gross, out[f])
            is_turned = seen[first] < (base[f] if has_base else seen[first + 1])
        _test(first, k, sums, gross, v, out[f])
        out[f, SCORE] *= -1.0 if is_turned else 1.0
