"""The two passes over the records that each step of a fit takes.

The first adds up w r (x, 1) by row, where r = exp(x'β). The second is given each row's cumulative
hazard Λ, and adds up the score Σ w x (δ - r Λ) and the gross information Σ w r Λ x x'.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import allocating_kernel, apart, inline, multiplying
from fastsurv._kernels.lanes import groups, load, store
from fastsurv._kernels.memory import prefetch
from fastsurv._kernels.regression.rows import RIVAL
from fastsurv._kernels.regression.tiles import TILE, Reading, Tile, add_products, fill, new_tile
from fastsurv._kernels.tags import EVENT
from fastsurv._types import Array

SCORE, GROSS, EXTENT = -3, -2, -1  # the rows of the derivatives below the information
_AHEAD = 12


class Ends(NamedTuple):
    exit: Array  # each record's row
    entry: Array  # empty for the start
    kind: Array
    weight: Array  # empty for 1; negative where an entry stands as a record of its own
    special: int  # the kind that has a second slot in each row: events if tied, or rivals; or -1
    curve: Array  # with rivals, G(t-) at each row


@inline
def weight_of(ends: Ends, i: np.uint64) -> float:
    return ends.weight[i] if ends.weight.size else 1.0


@inline
def _add_record(sums: Array, at: int, amount: float, tile: Tile, i: int, p: int) -> None:
    """The total follows the coefficients. Without labels, a 1 in the tile's padding gives it."""
    width = tile.numbers.shape[1]
    for j in groups(width):
        store(sums, at + j, load(sums, at + j) + amount * load(tile.numbers, i * width + j))
    if len(tile.levels):
        sums[np.uint64(at + p)] += amount
        for label in range(len(tile.levels)):
            sums[np.uint64(at + tile.levels[label, i])] += amount


@multiplying
def _place(ends: Ends, lo: int, size: int, grid: tuple[int, ...], tile: Tile, out: Array) -> float:
    """Find where each record adds, weigh its risk, and return Σ w δ x'β."""
    (first, n_rows, slots, width), total = grid, 0.0
    exits, kind, linear, risk = ends.exit[lo:], ends.kind[lo:], tile.linear, tile.risk
    tied = EVENT if ends.special == EVENT else -1
    for i in range(size):
        out[i] = (min(exits[i] - first, n_rows - 1) * slots + (kind[i] == tied)) * width
    if ends.weight.size:
        weight = ends.weight[lo:]
        for i in range(size):
            linear[i], risk[i] = linear[i] * weight[i], risk[i] * weight[i]
    for i in range(size if ends.entry.size else 0):
        is_idle = ends.entry[np.uint64(lo + i)] == exits[i]  # its round-off might swamp the others
        risk[i] = 0.0 if is_idle else risk[i]
    for i in range(size):
        own = linear[i]
        total += own if kind[i] == EVENT else 0.0
    return total


@allocating_kernel
def add_risk(
    reading: Reading, ends: Ends, span: tuple[int, int, int], beta: Array, sums: Array
) -> float:
    """Add to ``sums[row - first, slot]``, whose last row takes any later ones. Return Σ w δ x'β.

    ``span`` is the records' start and end, and that first row.
    """
    (start, end, first), (n_rows, slots, width), p = span, sums.shape, beta.size
    tile, flat, total = new_tile(reading), sums.reshape(sums.size), 0.0
    place, rivals = np.zeros(TILE + _AHEAD, np.int64), np.zeros(TILE, np.int64)
    for lo in range(start, end, TILE):
        size, n_rivals = min(TILE, end - lo), 0
        fill(reading, lo, size, beta, tile)
        total += _place(ends, lo, size, (first, n_rows, slots, width), tile, place)
        for i in range(size):
            prefetch(flat, place[i + _AHEAD])
            prefetch(flat, place[i + _AHEAD] + p)
            _add_record(flat, place[i], tile.risk[i], tile, i, p)
        for i in range(size if ends.special == RIVAL else 0):
            rivals[np.uint64(n_rivals)] = i
            n_rivals += ends.kind[np.uint64(lo + i)] == RIVAL
        for k in range(n_rivals):  # they stay on, weighing G(t-) / G(T-)
            i = rivals[k]
            stays = tile.risk[i] / ends.curve[np.uint64(ends.exit[lo + i])]
            _add_record(flat, place[i] + width, stays, tile, i, p)
        for i in range(size if ends.entry.size else 0):
            at = ends.entry[np.uint64(lo + i)] * slots * width
            _add_record(flat, at, -tile.risk[i], tile, i, p)
    return total


@inline
def exposure_of(ends: Ends, i: np.uint64, hazard: Array) -> float:
    own = hazard[np.uint64(ends.exit[i]), np.uint64(ends.kind[i] == ends.special)]
    return own - hazard[np.uint64(ends.entry[i]), 0] if ends.entry.size else own


@apart
def _expect(ends: Ends, lo: int, size: int, hazard: Array, factor: Array, tile: Tile) -> None:
    """Put w (δ - r Λ) in the place of x'β, and w r Λ in that of r."""
    for i in range(size):
        at = np.uint64(lo + i)
        exposure, weight = exposure_of(ends, at, hazard), weight_of(ends, at)
        died = weight * (ends.kind[at] == EVENT)
        died *= factor[np.uint64(ends.exit[at])] if factor.size else 1.0
        expected = weight * tile.risk[i] * exposure
        tile.risk[i] = expected = expected if exposure else 0.0
        tile.linear[i] = died - expected


@inline
def _add_levels(tile: Tile, size: int, crossed: Array, out: Array) -> None:
    (numbers, levels, missed, expected, _), width = tile, tile.numbers.shape[1]
    for a in range(len(levels)):
        for i in range(size):
            level, amount = levels[a, i], expected[i]
            out[len(out) + SCORE, np.uint64(level)] += missed[i]
            for j in groups(width):
                at = level * width + j
                store(crossed, at, load(crossed, at) + amount * load(numbers, i * width + j))
            for b in range(np.uint64(a), np.uint64(len(levels))):
                out[np.uint64(level), np.uint64(levels[b, i])] += amount


@allocating_kernel
def add_derivatives(
    reading: Reading,
    ends: Ends,
    span: tuple[int, int, bool],
    model: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """``model`` is β, Λ by row and slot, and a factor for each row's events, or none.

    ``out`` must start at zero. Below the upper triangle of the gross information it gets the score,
    and that diagonal again. If ``span`` ends with True it also gets Σ x⁸, which shows how far a
    number reaches and whether it is finite.
    """
    (beta, hazard, factor), q, width = model, reading.firsts[0], reading.factor.size
    tile, scaled, extent = new_tile(reading), np.zeros((TILE, width)), np.zeros(width)
    products, crossed = np.zeros((width, width)), np.zeros((beta.size, width))
    for lo in range(span[0], span[1], TILE):
        size = min(TILE, span[1] - lo)
        fill(reading, lo, size, beta, tile)
        _expect(ends, lo, size, hazard, factor, tile)
        for j in groups(width):
            for i in range(size):
                store(scaled, i * width + j, tile.risk[i] * load(tile.numbers, i * width + j))
        for i in range(size):  # so that this column's products are the score
            scaled[i, np.uint64(q)] = tile.linear[i]
        add_products(tile.numbers, scaled, size, products)
        _add_levels(tile, size, crossed, out)
        for j in groups(width if span[2] else 0):
            sums = load(extent, j)
            for i in range(size):
                square = load(tile.numbers, i * width + j) * load(tile.numbers, i * width + j)
                sums = sums + (square * square) * (square * square)
            store(extent, j, sums)
    for a in range(q):
        out[SCORE, a], out[EXTENT, a] = products[a, q], extent[a]
        for b in range(a, beta.size):
            out[a, b] = products[a, b] if b < q else crossed[b, a]
    for a in range(beta.size):
        out[GROSS, a] = out[a, a]


@allocating_kernel
def predictors(reading: Reading, span: tuple[int, int], beta: Array, out: Array) -> None:
    tile = new_tile(reading)
    for lo in range(span[0], span[1], TILE):
        size = min(TILE, span[1] - lo)
        fill(reading, lo, size, beta, tile)
        for i in range(size):
            out[np.uint64(lo + i)] = tile.linear[i]
