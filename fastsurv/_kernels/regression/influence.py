"""Score residuals: what each record adds to the score, per unit of its weight.

For a record that leaves at a row, with the martingale residual M, it is

    x M + P[row, kind] + r Q[row, kind] - r Q[row of entry]

Q sums the risk sets' means a over the hazard that the record met. P is -a for an event. With rivals
P also holds Fine and Gray's term for the record's part in the curve of censoring,
∫ q(u) / Y(u) dM^c(u). There q = C_x B_1 - C_1 B_x, where C sums r (x, 1) / G over the rivals before
u, and B sums G (a, 1) dΛ from u on.
"""

import numpy as np

from fastsurv._kernels.jit import allocating_kernel
from fastsurv._kernels.lanes import first_at, groups, load, padded, store
from fastsurv._kernels.memory import prefetch
from fastsurv._kernels.regression.records import Ends, exposure_of
from fastsurv._kernels.regression.rows import LEFT, LOST, RIVAL, START, TIES, UNCENSORED
from fastsurv._kernels.regression.sweep import EXPOSED, HAZARD, MEAN, RIVALS, SPARED
from fastsurv._kernels.regression.tiles import TILE, Reading, add_products, fill, new_tile
from fastsurv._kernels.tags import EVENT
from fastsurv._types import Array

OF_RIVAL, OF_CENSORED = 3, 4  # further slots, for P


@allocating_kernel
def accumulate_steps(amounts: Array, scalars: Array, steps: Array) -> None:
    """Turn a sweep's steps into P for an event, Q, Q for the special kind, and the other P."""
    (n_rows, slots, m), later = steps.shape, 0.0
    so_far, owed = np.zeros(m), np.zeros(m)
    for row in range(n_rows - 1 if slots > OF_RIVAL else -1, -1, -1):
        curve, at_risk, rivals = amounts[row, UNCENSORED], amounts[row, LEFT], scalars[row, RIVALS]
        later, over, each = later + curve * scalars[row, HAZARD], 1.0 / curve, 1.0 / at_risk
        for j in groups(m):
            at, after = row * slots * m + j, load(so_far, j)
            since = after + curve * load(steps, at + EXPOSED * m)
            q = load(steps, at + SPARED * m) * later - rivals * since
            store(steps, at + OF_CENSORED * m, q * each)
            store(steps, at + SPARED * m, after * over)
            store(so_far, j, since)
        if amounts[row, TIES] == START:
            so_far[:], later = 0.0, 0.0
    for row in range(n_rows):
        if amounts[row, TIES] == START:
            so_far[:], owed[:] = 0.0, 0.0
        hazard = amounts[row, LOST] / amounts[row, LEFT] if slots > OF_RIVAL else 0.0
        for j in groups(m):
            at, debt = row * slots * m + j, load(owed, j)
            if slots > OF_RIVAL:
                q = load(steps, at + OF_CENSORED * m)
                debt = debt - hazard * q
                store(owed, j, debt)
                store(steps, at + OF_RIVAL * m, debt)
                store(steps, at + OF_CENSORED * m, q + debt)
            until = load(so_far, j) + load(steps, at + EXPOSED * m)
            store(so_far, j, until)
            store(steps, at + EXPOSED * m, until)
            store(steps, at + MEAN * m, debt - load(steps, at + MEAN * m))
            if slots > SPARED:
                store(steps, at + SPARED * m, until + load(steps, at + SPARED * m))


@allocating_kernel
def score_residuals(
    reading: Reading,
    ends: Ends,
    start: int,
    model: tuple[Array, Array, Array],
    steps: Array,
    out: Array,
) -> None:
    """Fill ``out[record - start]``, as wide as the steps. ``model`` is as for the derivatives.

    Columns beyond the coefficients and their padding have x = 0. Steps of one row stand for all.
    """
    (beta, hazard, factor), width, (n_rows, slots, m) = model, reading.factor.size, steps.shape
    tile, end, places = new_tile(reading), start + len(out), np.zeros((TILE, 2), np.int64)
    per_row, has_rivals = slots * m * (n_rows > 1), slots > OF_RIVAL
    for lo in range(start, end, TILE):
        size = min(TILE, end - lo)
        fill(reading, lo, size, beta, tile)
        for i in range(size):
            kind, first = ends.kind[np.uint64(lo + i)], ends.exit[np.uint64(lo + i)] * per_row
            fixed = has_rivals * (kind != EVENT) * (OF_CENSORED - (kind == RIVAL))
            places[i, 0], places[i, 1] = (
                first + fixed * m,
                first + (EXPOSED + (kind == ends.special)) * m,
            )
            for j in range(0, min(m, 24), 8):
                prefetch(steps, places[i, 0] + j)
                prefetch(steps, places[i, 1] + j)
        for i in range(size):
            at, own = np.uint64(lo + i), (lo + i - start) * m
            risk = tile.risk[i] if tile.risk[i] < np.inf else 0.0  # of one that is never at risk
            died, times = (
                1.0 * (ends.kind[at] == EVENT),
                factor[np.uint64(ends.exit[at])] if factor.size else 1.0,
            )
            missed, fixed = (
                died * times - risk * exposure_of(ends, at, hazard),
                max(died, 1.0 * has_rivals),
            )
            for j in groups(m):
                exposed = load(steps, places[i, 1] + j)
                if ends.entry.size:
                    exposed = exposed - load(steps, ends.entry[at] * per_row + EXPOSED * m + j)
                value = fixed * load(steps, places[i, 0] + j) + risk * exposed
                store(
                    out,
                    own + j,
                    value + missed * load(tile.numbers, i * width + j) if j < width else value,
                )
            for label in range(len(tile.levels)):
                out[np.uint64(lo + i - start), np.uint64(tile.levels[label, i])] += missed


@allocating_kernel
def add_squares(values: Array, m: int, by: Array, products: Array, powers: Array) -> None:
    """For the first m of ``values[record]``, times ``by`` if any: add their second and fourth
    powers, and their products unless there is no room. Both have room for padding.
    """
    width, start = padded(m), np.int64(values.ctypes.data)
    tile = np.zeros((TILE, width))
    for lo in range(0, len(values), TILE):
        size = min(TILE, len(values) - lo)
        for j in groups(width):
            second, fourth = load(powers, j), load(powers, width + j)
            for i in range(size):
                value = first_at(start + 8 * ((lo + i) * values.shape[1] + j), m - j)
                value = value * by[np.uint64(lo + i)] if by.size else value
                store(tile, i * width + j, value)
                second, fourth = second + value * value, fourth + (value * value) * (value * value)
            store(powers, j, second)
            store(powers, width + j, fourth)
        add_products(tile, tile, size, products)
