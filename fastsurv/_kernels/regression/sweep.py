"""From the sums of each row to the risk sets, the hazard, and what their means take away.

A risk set has the sums S and its events D, each of (x, 1). With the share f of those events gone,
its mean is a = (S_x - f D_x) / (S_1 - f D_1). The information is the gross one less Σ W a a', where
W is the events' weight. Averaged over f, that is two products of vectors, whatever the ties.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cox_residuals import tie_means
from fastsurv._kernels.jit import allocating_kernel, inline, kernel
from fastsurv._kernels.lanes import groups, load, store
from fastsurv._kernels.regression.records import SCORE
from fastsurv._kernels.regression.rows import DIED, LOST, START, TIES, UNCENSORED
from fastsurv._kernels.regression.tiles import TILE, add_products
from fastsurv._types import Array

# What a row is given, as far as there is room. Means are over f, and scaled by W.
HAZARD, SPECIAL = 0, 1  # 1/S, and -f/S
TOTAL, VARIANCE, F_VARIANCE, FF_VARIANCE, RIVALS = range(2, 7)  # S; 1/S², f/S², f²/S²; the rivals
N_SCALARS = RIVALS + 1
MEAN, EXPOSED, SPARED = range(3)  # the slots of ``steps``: a, W a/S, and -W f a/S or the rivals'


class Sweep(NamedTuple):
    amounts: Array  # of each row
    factor: Array  # by which a row's events count; empty for 1
    scalars: Array
    steps: Array  # [row, slot, column], or empty. With them, it and ``scalars`` start at zero


@inline
def _add_earlier_rivals(amounts: Array, first: int, carry: Array, sums: Array) -> None:
    """In place of its own, each row gets the rivals that left before it."""
    for row in range(len(sums)):
        if amounts[np.uint64(first + row), TIES] == START:
            carry[:] = 0.0
        for j in groups(carry.size):
            at, before = (2 * row + 1) * carry.size + j, load(carry, j)
            store(carry, j, before + load(sums, at))
            store(sums, at, before)


@inline
def _describe(
    rows: Sweep, row: int, weight: float, unit: float, means: tuple[float, ...], both: Array, m: int
) -> None:
    """``both[m]`` holds S_x / S_1, and the next the same of D."""
    (_, factor, scalars, steps), (over, f_over, squared, f_squared, ff_squared, _) = rows, means
    (_, slots, width), hazard, times = (
        steps.shape,
        weight * unit,
        factor[row] if factor.size else 1.0,
    )
    scalars[row, VARIANCE], scalars[row, F_VARIANCE] = (
        hazard * unit * squared,
        hazard * unit * f_squared,
    )
    scalars[row, FF_VARIANCE] = hazard * unit * ff_squared
    for j in groups(width):
        at, present, dead = (
            row * slots * width + j,
            load(both, m * width + j),
            load(both, (m + 1) * width + j),
        )
        store(steps, at + MEAN * width, times * (present * over - dead * f_over))
        store(steps, at + EXPOSED * width, hazard * (present * squared - dead * f_squared))
        if f_over:
            store(steps, at + SPARED * width, hazard * (dead * ff_squared - present * f_squared))


@allocating_kernel
def sweep(rows: Sweep, span: tuple[int, int], sums: Array, carry: Array, out: Array) -> float:
    """Go back over some rows, and return -Σ W log S. ``span`` is the first, and the place of S_1.

    ``carry`` holds the sums of the later rows of the last stratum, and of the earlier rivals of the
    first. It and ``sums`` are overwritten. ``out`` gets -Σ W a a', and in the score's row Σ W a.
    """
    (amounts, factor, scalars, steps), (first, p), (_, slots, width) = rows, span, sums.shape
    has_rivals = amounts.shape[1] > LOST
    is_efron = slots > 1 and not has_rivals
    left, right, m = np.zeros((TILE + 2, width)), np.zeros((TILE + 2, width)), 0
    products = np.zeros((width, width) if out.size else (0, 0))
    present, logs, product = carry[0], 0.0, 1.0
    if has_rivals:
        _add_earlier_rivals(amounts, first, carry[1], sums)
    for own in range(len(sums) - 1, -1, -1):
        row, usual = np.uint64(first + own), own * slots * width
        d, weight, special = amounts[row, TIES], amounts[row, DIED], usual + (slots - 1) * width
        for j in groups(width):
            joining = load(sums, usual + j)
            store(
                present,
                j,
                load(present, j) + (joining + load(sums, special + j) if is_efron else joining),
            )
        scalars[row, HAZARD] = scalars[row, SPECIAL] = 0.0
        if scalars.shape[1] > TOTAL:
            scalars[row, TOTAL] = 0.0
        if has_rivals and steps.size:
            scalars[row, RIVALS] = sums[own, 1, p]
            for j in groups(width):
                at = ((first + own) * steps.shape[1] + SPARED) * width + j
                store(steps, at, load(sums, special + j))
        if d == START:
            present[:] = 0.0
        elif d > 0.0:
            stay, other = (
                amounts[row, UNCENSORED] if has_rivals else 0.0,
                sums[np.uint64(own), slots - 1, np.uint64(p)],
            )
            total = present[np.uint64(p)] + stay * other
            total = total if 0.0 < total < np.inf else np.nan
            unit, is_tied, means = 1.0 / total, is_efron and d > 1.0, (1.0, 0.0, 1.0, 0.0, 0.0, 0.0)
            if is_tied and total == total:
                means = tie_means(d, 1.0, min(other * unit, 1.0))  # type: ignore[assignment]
                logs += weight * means[5]
            if weight == 1.0 and 1e-100 < total < 1e100:  # logarithms are dear, so multiply first
                product *= total
                if not 1e-200 < product < 1e200:
                    logs, product = logs + math.log(product), 1.0
            else:
                logs += weight * math.log(total)
            weight *= factor[row] if factor.size else 1.0
            scalars[row, HAZARD], scalars[row, SPECIAL] = (
                weight * unit * means[0],
                -weight * unit * means[1],
            )
            if scalars.shape[1] > TOTAL:
                scalars[row, TOTAL] = total
            lean = -means[3] / means[2] if is_tied else 0.0
            by, dead_by = -weight * means[2], -weight * (means[4] + lean * means[3])
            lean = stay + (0.0 if steps.size else lean)
            for j in groups(width):
                mean = load(present, j) * unit
                if slots > 1:
                    dead = load(sums, special + j) * unit
                    mean = mean + lean * dead
                    store(left, (m + 1) * width + j, dead)
                    store(right, (m + 1) * width + j, dead_by * dead)
                store(left, m * width + j, mean)
                store(right, m * width + j, by * mean)
            if steps.size:
                _describe(rows, first + own, weight, unit, means, left, m)
            at, place = np.uint64(m), np.uint64(p)  # so that this column's products are Σ W a
            right[at, place] = weight * means[0]
            right[at + np.uint64(1), place] = -weight * (lean * means[0] + means[1])
            m += 1 + is_tied
        if m >= TILE or own == 0:
            add_products(left, right, m, products)
            m = 0
    for a in range(p if out.size else 0):
        out[SCORE, a] += products[a, p]
        for b in range(a, p):
            out[a, b] += products[a, b]
    return -(logs + math.log(product))


@kernel
def accumulate(amounts: Array, hazard: Array) -> None:
    """Turn each row's hazard into all that a record meets: in the usual slot, and the special."""
    total = 0.0
    for row in range(len(amounts) - 1 if amounts.shape[1] > LOST else -1, -1, -1):
        hazard[row, SPECIAL] = total / amounts[row, UNCENSORED]
        total += amounts[row, UNCENSORED] * hazard[row, HAZARD]
        total = 0.0 if amounts[row, TIES] == START else total
    for row in range(len(amounts)):
        total = 0.0 if amounts[row, TIES] == START else total + hazard[row, HAZARD]
        hazard[row, HAZARD] = total
        hazard[row, SPECIAL] += total
