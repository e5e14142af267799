"""The log-rank sums for many labellings of one sorted table. ``_passes.scores`` gives the terms."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import (
    aligned_words,
    allocating,
    allocating_kernel,
    fusing,
    inline,
    kernel,
)
from fastsurv._kernels.masks import TILE, sweep_tile
from fastsurv._kernels.memory import widest_vectors
from fastsurv._kernels.tags import step_of
from fastsurv._types import Array

MAX_CODE = 3  # features coded 0 to this take the fast paths of a scan
CELL_BITS = 38
_TILE = 256
_SECOND, _THIRD, _FOURTH = (np.uint64(i * _TILE) for i in (1, 2, 3))
_WELL_CONDITIONED = 1e-6


class CellTerms(NamedTuple):
    """What each cell adds to the sums. The last two are empty if no variance is wanted."""

    starts: Array
    tag: Array
    unit: Array  # where its labels are
    score: Array
    coefficient: Array  # not zero only at the first cell of an event time
    at_risk: Array


class LaneSums(NamedTuple):
    """They start at zero. The last axis is the lane, or for sparse features the first."""

    u: Array  # the scores of the groups from 1 on
    v: Array  # minus the covariances, above the diagonal


Terms = tuple[np.uint64, float, float, float, float]
Four = tuple[Terms, Terms, Terms, Terms]


@inline
def _terms_at(i: int, first: int, cells: CellTerms) -> Terms:
    """A cell's unit, sign, score, coefficient and number at risk. Before ``first``, zeros."""
    real, at = 1.0 * (i >= first), np.uint64(max(i, first))
    c, n = (cells.coefficient[at], cells.at_risk[at]) if cells.at_risk.size else (0.0, 0.0)
    sign = real * step_of(cells.tag[at])
    return np.uint64(cells.unit[at]), sign, real * cells.score[at], real * c, n


@fusing
def _step(terms: Terms, label: int, sums: tuple[float, ...]) -> tuple[float, ...]:
    (_, sign, a, c, everyone), (n, u, v) = terms, sums
    second = n + sign * label
    return second, u + a * label, v + c * second * (everyone - second)


@inline
def _four_cells(top: int, first: int, cells: CellTerms) -> Four:
    """Four go in each pass over the lanes, so that the sums stay in registers between them."""
    return (
        _terms_at(top, first, cells),
        _terms_at(top - 1, first, cells),
        _terms_at(top - 2, first, cells),
        _terms_at(top - 3, first, cells),
    )


@allocating_kernel
def lanes_of_two(cells: CellTerms, labels: Array, out: LaneSums) -> None:
    """``labels`` is as in ``draws``."""
    widest_vectors()
    starts, (u, v) = cells.starts, out
    lanes = labels.shape[2]
    n, score, variance = _zeros(lanes), _zeros(lanes), _zeros(lanes)
    for s in range(starts.size - 1):
        for j in range(lanes):
            n[j] = 0.0
        for top in range(starts[s + 1] - 1, starts[s] - 1, -4):
            a, b, c, d = _four_cells(top, starts[s], cells)
            for j in range(lanes):
                sums = _step(a, labels[a[0], 0, j], (n[j], score[j], variance[j]))
                sums = _step(c, labels[c[0], 0, j], _step(b, labels[b[0], 0, j], sums))
                n[j], score[j], variance[j] = _step(d, labels[d[0], 0, j], sums)
    for j in range(lanes):
        u[1, j], v[0, 1, j] = score[j], variance[j]


@allocating_kernel
def lanes_of_flags(cells: CellTerms, labels: Array, out: LaneSums) -> None:
    """The same for whole tiles of bytes that are 0 or 1, with no entries and a variance."""
    widest_vectors()
    size, lanes = cells.tag.size, labels.shape[2]
    terms, places = np.empty((size, 3)), np.empty(size, np.int64)
    for i in range(size):
        unit, _, terms[i, 0], terms[i, 1], terms[i, 2] = _terms_at(size - 1 - i, 0, cells)
        places[i] = np.int64(unit) * lanes
    for at in range(0, lanes, TILE):
        for s in range(cells.starts.size - 1):
            lo, hi = size - cells.starts[s + 1], size - cells.starts[s]
            sweep_tile(terms, places, lo, hi, labels, at, out.u[1], out.v[0, 1])


@allocating_kernel
def lanes_of_many(cells: CellTerms, labels: Array, out: LaneSums) -> None:
    widest_vectors()
    starts, (u, v) = cells.starts, out
    k, lanes = u.shape
    n = _zeros(k * 4 * _TILE).reshape(k, 4 * _TILE)  # at risk: a tile for each of the four cells
    for first in range(0, lanes, _TILE):
        lo, width = np.uint64(first), np.uint64(min(_TILE, lanes - first))
        for s in range(starts.size - 1):
            for g in range(k):
                for j in range(width):
                    n[g, _FOURTH + j] = 0.0
            for top in range(starts[s + 1] - 1, starts[s] - 1, -4):
                four = _four_cells(top, starts[s], cells)
                _advance_groups(four, labels, lo, width, n, u)
                if four[0][3] or four[1][3] or four[2][3] or four[3][3]:
                    _add_pairs(four, lo, width, n, v)


@fusing
def _advance_groups(
    four: Four, labels: Array, lo: np.uint64, width: np.uint64, n: Array, u: Array
) -> None:
    a, b, c, d = four
    for j in range(width):
        n[0, j], n[0, _SECOND + j], n[0, _THIRD + j], n[0, _FOURTH + j] = a[4], b[4], c[4], d[4]
    for plane in range(labels.shape[1]):
        own, rest, score = n[plane + 1], n[0], u[plane + 1]
        for j in range(width):
            sums = _step(a, labels[a[0], plane, lo + j], (own[_FOURTH + j], score[lo + j], 0.0))
            own[j], sums = sums[0], _step(b, labels[b[0], plane, lo + j], sums)
            own[_SECOND + j], sums = sums[0], _step(c, labels[c[0], plane, lo + j], sums)
            own[_THIRD + j], sums = sums[0], _step(d, labels[d[0], plane, lo + j], sums)
            own[_FOURTH + j], score[lo + j] = sums[0], sums[1]
        for cell in range(np.uint64(0), np.uint64(4 * _TILE), _SECOND):
            for j in range(width):
                rest[cell + j] -= own[cell + j]


@fusing
def _add_pairs(four: Four, lo: np.uint64, width: np.uint64, n: Array, v: Array) -> None:
    a, b, c, d = four
    for h in range(len(n)):
        for g in range(h):
            x, y, out = n[g], n[h], v[g, h]
            for j in range(width):
                total = out[lo + j] + a[3] * x[j] * y[j] + b[3] * x[_SECOND + j] * y[_SECOND + j]
                total += c[3] * x[_THIRD + j] * y[_THIRD + j]
                out[lo + j] = total + d[3] * x[_FOURTH + j] * y[_FOURTH + j]


def sweep_lanes(cells: CellTerms, labels: Array, out: LaneSums) -> None:
    (lanes_of_two if len(out.u) == 2 else lanes_of_many)(cells, labels, out)


@allocating
def _zeros(size: int) -> Array:
    words = aligned_words(size)
    for i in range(size):
        words[i] = 0
    return words.view(np.float64)


@kernel
def count_labels(labels: Array, rows: Array, size: Array) -> None:
    """Add the labels of ``rows`` to ``size[g - 1, lane]``."""
    for row in rows:
        for plane in range(labels.shape[1]):
            for j in range(labels.shape[2]):
                size[plane, j] += labels[np.uint64(row), plane, j]


@kernel
def sparse_keys(
    pointers: Array, rows: Array, values: Array, cell_of: Array, keys: Array, plain: Array
) -> int:
    """Write ``feature | cell | code`` for each cell of a non-zero, and return how many there are.

    ``cell_of[row]`` holds a row's exit cell and its entry cell, or -1. A feature with a value that
    is not a code is not ``plain``.
    """
    used = 0
    for f in range(pointers.size - 1):
        for at in range(pointers[f], pointers[f + 1]):
            value = values[at]
            if not (0 <= value <= MAX_CODE and value == int(value)):
                plain[f] = False
            elif value != 0:
                for end in range(cell_of.shape[1]):
                    cell = cell_of[np.uint64(rows[at]), end]
                    if cell >= 0:
                        keys[used] = (f << CELL_BITS | cell) << 2 | int(value)
                        used += 1
    return used


@allocating_kernel
def sweep_sparse(
    keys: Array, tag: Array, terms: Array, size: Array, out: LaneSums, plain: Array
) -> None:
    """The same sums for each feature, from sorted keys, in O(non-zeros).

    ``terms[cell]`` is its stratum, its score, and the sums so far of the coefficient and of
    coefficient × at_risk. Summing by parts, Σ c n_g n_h = Σ over cells of Δ(n_g n_h) × (Σ c so
    far), and n_0 is what the others leave. Where that subtraction cancels, a feature is not
    ``plain``.
    """
    k, i, (u, v) = MAX_CODE + 1, keys.size - 1, out
    n, gross = np.zeros(k), np.zeros((k, k))
    while i >= 0:
        f, stratum = keys[i] >> (CELL_BITS + 2), -1.0
        while i >= 0 and keys[i] >> (CELL_BITS + 2) == f:
            cell, g = np.uint64((keys[i] >> 2) & ((1 << CELL_BITS) - 1)), keys[i] & 3
            if terms[cell, 0] != stratum:
                stratum = terms[cell, 0]
                for h in range(k):
                    n[h] = 0.0
            sign, so_far = float(step_of(tag[cell])), terms[cell, 2]
            size[f, g] += sign > 0.0
            u[f, g] += terms[cell, 1]
            v[f, 0, g] += sign * terms[cell, 3] - (2.0 * sign * n[g] + 1.0) * so_far
            gross[0, g] += terms[cell, 3]
            for h in range(1, k):
                if h != g and n[h]:
                    change = sign * n[h] * so_far
                    v[f, min(g, h), max(g, h)] += change
                    v[f, 0, g] -= change
                    v[f, 0, h] -= change
                    gross[min(g, h), max(g, h)] += abs(change)
            n[g] += sign
            i -= 1
        for g in range(k):
            for h in range(k):
                if v[f, g, h] < _WELL_CONDITIONED * gross[g, h]:
                    plain[f] = False
                gross[g, h] = 0.0
