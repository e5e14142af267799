"""Covariates, read from the caller's own arrays into a tile that stays in the cache.

A tile holds some records' numbers, centred and scaled, each record padded to whole lanes. A label
becomes the place of its level among the coefficients, so indicators are never written out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastsurv._kernels.exponential import exponential
from fastsurv._kernels.jit import allocating, allocating_kernel, apart, inline
from fastsurv._kernels.lanes import (
    LANES,
    first_at,
    groups,
    load,
    load_like,
    store,
    zeros,
)
from fastsurv._kernels.memory import number_at, prefetch_address
from fastsurv._types import Array

TILE = 96
ADDRESS, STRIDE, TYPE = range(3)
TYPES = tuple(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u1")))


class Reading(NamedTuple):
    layout: Array  # [column, address | stride | type]: the numbers, and then the labels
    take: Array  # each record's row in the columns; empty if they have no others
    stratum: Array  # each record's, if the centres differ
    centre: Array  # [stratum, number], padded like the next
    factor: Array  # for each number, a power of two
    firsts: Array  # the first coefficient of each label, and then the end


class Tile(NamedTuple):
    numbers: Array  # [record, number]
    levels: Array  # [label, record]
    linear: Array  # x'β
    risk: Array  # its exponential
    parts: Array  # of x'β, in lanes


@allocating
def new_tile(reading: Reading) -> Tile:
    numbers, levels = (
        np.zeros((TILE, reading.factor.size)),
        np.zeros((reading.firsts.size - 1, TILE), np.int64),
    )
    return Tile(numbers, levels, np.zeros(TILE), np.zeros(TILE), np.zeros(LANES * TILE))


@inline
def _read(reading: Reading, j: int, lo: int, size: int, like: Any, tile: Tile) -> None:
    start, stride, take = reading.layout[j, ADDRESS], reading.layout[j, STRIDE], reading.take
    label, column = j - reading.firsts[0], np.uint64(j)
    if label >= 0:
        first, out = reading.firsts[label], tile.levels[label]
        for i in range(size):
            row = take[np.uint64(lo + i)] if take.size else lo + i
            out[i] = first + np.int64(number_at(start + row * stride, like))
    elif take.size:
        for i in range(size):
            prefetch_address(start + take[np.uint64(min(lo + i + TILE, take.size - 1))] * stride)
            tile.numbers[i, column] = number_at(start + take[np.uint64(lo + i)] * stride, like)
    else:
        for i in range(0, size, 8):  # TILE has room for a last eight, which repeat the last row
            at, last = start + (lo + i) * stride, size - 1 - i
            prefetch_address(at + (2 * TILE + j % 8) * stride)
            for k in range(8):
                value = number_at(at + (k if last >= 7 else min(k, last)) * stride, like)
                tile.numbers[np.uint64(i + k), column] = value


@inline
def _is_packed(layout: Array, q: int) -> bool:
    """Whether each record's numbers are floats that stand side by side."""
    is_packed = q > 0
    for j in range(q):
        is_packed &= (layout[j, TYPE] == 0) & (layout[j, STRIDE] == layout[0, STRIDE])
        is_packed &= layout[j, ADDRESS] == layout[0, ADDRESS] + 8 * j
    return is_packed


@inline
def _gather(
    reading: Reading, lo: int, size: int, source: tuple[Any, int, bool], out: Array
) -> None:
    """Records that are not in a row, or that each have their own centre."""
    (start, stride, takes), (_, take, stratum, centre, _, firsts) = source, reading
    width = out.shape[1]
    for i in range(size):
        row, ahead = lo + i, lo + i + TILE
        if takes:
            row, ahead = take[np.uint64(row)], take[np.uint64(min(ahead, take.size - 1))]
        own = stratum[np.uint64(lo + i)] * width if stratum.size else 0
        for j in groups(width):
            prefetch_address(start + ahead * stride + 8 * j)
            x = first_at(start + row * stride + 8 * j, firsts[0] - j)
            store(out, i * width + j, x - load(centre, own + j) if stratum.size else x)


@apart
def fill(reading: Reading, lo: int, size: int, beta: Array, tile: Tile) -> None:
    """Read the records from ``lo``, with their x'β. With no ``beta``, that is left out."""
    (layout, take, stratum, centre, factor, firsts), numbers = reading, tile.numbers
    q, width = firsts[0], factor.size
    is_packed = _is_packed(layout, q)
    for j in range(q if is_packed else 0, len(layout)):
        kind = layout[j, TYPE]
        if kind == 0:
            _read(reading, j, lo, size, np.float64(0), tile)
        elif kind == 1:
            _read(reading, j, lo, size, np.float32(0), tile)
        elif kind == 2:
            _read(reading, j, lo, size, np.int64(0), tile)
        elif kind == 3:
            _read(reading, j, lo, size, np.int32(0), tile)
        elif kind == 4:
            _read(reading, j, lo, size, np.int16(0), tile)
        elif kind == 5:
            _read(reading, j, lo, size, np.int8(0), tile)
        else:
            _read(reading, j, lo, size, np.uint8(0), tile)
    start, stride = np.int64(numbers.ctypes.data) - 8 * width * lo, 8 * width
    if is_packed:
        start, stride = layout[0, ADDRESS], layout[0, STRIDE]
    if stratum.size or (is_packed and take.size):
        _gather(reading, lo, size, (start, stride, is_packed and take.size > 0), numbers)
        start, stride = np.int64(numbers.ctypes.data) - 8 * width * lo, 8 * width
    parts, start = tile.parts, start + lo * stride
    for j in groups(width):
        middle, scale = zeros(4) if stratum.size else load(centre, j), load(factor, j)
        slopes = first_at(np.int64(beta.ctypes.data) + 8 * j, min(q, beta.size) - j)
        at, n = start + 8 * j, width if stratum.size else q - j
        ahead = TILE * stride if is_packed else 0
        for i in range(size):
            prefetch_address(at + i * stride + ahead)
            x = (first_at(at + i * stride, n) - middle) * scale
            store(numbers, i * width + j, x)
            store(parts, LANES * i, load(parts, LANES * i) + x * slopes if j else x * slopes)
    for i in range(TILE if beta.size == firsts[-1] else 0):
        tile.linear[i] = (parts[4 * i] + parts[4 * i + 2]) + (parts[4 * i + 1] + parts[4 * i + 3])
    for label in range(len(tile.levels) if beta.size else 0):
        for i in range(size):
            tile.linear[i] += beta[np.uint64(tile.levels[label, i])]
    linear, risk = tile.linear, tile.risk
    for i in range(TILE if beta.size == firsts[-1] else 0):
        risk[i] = exponential(linear[i])


@inline
def _add_panel(left: Array, right: Array, size: int, a: int, b: int, zero: Any, out: Array) -> None:
    width, s0, s1, s2, s3 = left.shape[1], zero, zero, zero, zero
    for i in range(size):
        v, at = load_like(right, i * width + b, zero), np.uint64(a)
        s0, s1 = s0 + left[i, at] * v, s1 + left[i, at + np.uint64(1)] * v
        s2, s3 = s2 + left[i, at + np.uint64(2)] * v, s3 + left[i, at + np.uint64(3)] * v
    for row, sums in enumerate((s0, s1, s2, s3)):
        store(out, (a + row) * width + b, load_like(out, (a + row) * width + b, zero) + sums)


@apart
def add_products(left: Array, right: Array, size: int, out: Array) -> None:
    """Add Σ left[i, a] right[i, b] to ``out[a, b]``, for b ≥ a. Ignore what is below that."""
    width = len(out)
    for a in range(0, width, LANES):
        for b in range(a, width - LANES, 2 * LANES):
            _add_panel(left, right, size, a, b, zeros(8), out)
        if (width - a) % (2 * LANES):
            _add_panel(left, right, size, a, width - LANES, zeros(4), out)


@allocating_kernel
def copy_records(reading: Reading, lo: int, hi: int, numbers: Array, levels: Array) -> None:
    """Write records ``lo:hi`` to the same places of ``numbers[record]`` and ``levels[label]``."""
    tile, none, width = new_tile(reading), np.zeros(0), reading.factor.size
    for start in range(lo, hi, TILE):
        size = min(TILE, hi - start)
        fill(reading, start, size, none, tile)
        for at in range(0, size * width, LANES):
            store(numbers, start * width + at, load(tile.numbers, at))
        for label in range(len(levels)):
            for i in range(size):
                levels[label, np.uint64(start + i)] = tile.levels[label, i] - reading.firsts[label]


@allocating_kernel
def find_centres(reading: Reading) -> None:
    """From the few records that it takes: each number's median, and a scale for the furthest."""
    tile, size = new_tile(reading), reading.take.size
    fill(reading, np.int64(0), size, np.zeros(0), tile)  # type: ignore[arg-type]
    own = tile.linear
    for j in range(reading.firsts[0]):
        for i in range(size):
            value, place = tile.numbers[i, j], i
            while place and own[place - 1] > value:
                own[place], place = own[place - 1], place - 1
            own[place] = value
        centre = reading.centre[0, j] = own[size // 2]
        reach = max(own[size - 1] - centre, centre - own[0]) or abs(centre)
        reading.factor[j] = (
            math.ldexp(1.0, -math.frexp(reach)[1]) if 1e-300 < reach < 1e300 else 1.0
        )
