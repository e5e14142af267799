"""The log-rank sums for many labellings of one sorted table. ``_table.scores`` gives the terms."""

from typing import Any

import numpy as np

from fastsurv._kernels import ENTRY
from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array

MAX_CODE = 3  # features coded 0 to this take the fast paths of a scan
CELL_BITS = 38
_WELL_CONDITIONED = 1e-6


@inline
def _terms_at(
    i: int, tag: Array, unit: Array, score: Array, coefficient: Array, at_risk: Array
) -> Any:
    c, everyone = (coefficient[i], at_risk[i]) if coefficient.size else (0.0, 0.0)
    return np.uint64(unit[i]), 1.0 - (tag[i] & ENTRY), score[i], c, everyone


@inline
def _step(terms: Any, label: int, sums: Any) -> Any:
    (_, sign, a, c, everyone), (n, u, v) = terms, sums
    second = n + sign * label
    return second, u + a * label, v + c * second * (everyone - second)


@kernel
def sweep_lanes(
    tag: Array,
    unit: Array,
    starts: Array,
    score: Array,
    coefficient: Array,
    at_risk: Array,
    labels: Array,
    u: Array,
    v: Array,
) -> None:
    """Add to ``u[g, lane]`` for g ≥ 1, and minus the covariance to ``v[g, h, lane]`` for g < h.

    ``labels`` is as in ``draws``. With no ``coefficient``, only the scores are summed.
    """
    _, planes, lanes = labels.shape
    n = np.empty((planes + 1, lanes))
    for s in range(starts.size - 1):
        for g in range(planes + 1):
            for j in range(lanes):
                n[g, j] = 0.0
        top = starts[s + 1] - 1
        # Two groups: four cells per pass, so that the sums stay in registers between them.
        while planes == 1 and coefficient.size and top - 3 >= starts[s]:
            first = _terms_at(top, tag, unit, score, coefficient, at_risk)
            second = _terms_at(top - 1, tag, unit, score, coefficient, at_risk)
            third = _terms_at(top - 2, tag, unit, score, coefficient, at_risk)
            fourth = _terms_at(top - 3, tag, unit, score, coefficient, at_risk)
            for j in range(lanes):
                sums = _step(first, labels[first[0], 0, j], (n[1, j], u[1, j], v[0, 1, j]))
                sums = _step(second, labels[second[0], 0, j], sums)
                sums = _step(third, labels[third[0], 0, j], sums)
                n[1, j], u[1, j], v[0, 1, j] = _step(fourth, labels[fourth[0], 0, j], sums)
            top -= 4
        for i in range(top, starts[s] - 1, -1):
            own, sign, a, c, everyone = _terms_at(i, tag, unit, score, coefficient, at_risk)
            for g in range(planes):
                for j in range(lanes):
                    x = float(labels[own, g, j])
                    n[g + 1, j] += sign * x
                    u[g + 1, j] += a * x
            if c == 0.0:
                continue
            for j in range(lanes):
                n[0, j] = everyone - n[1, j]
            for g in range(1, planes):
                for j in range(lanes):
                    n[0, j] -= n[g + 1, j]
            for h in range(planes):
                for g in range(h + 1):
                    for j in range(lanes):
                        v[g, h + 1, j] += c * n[g, j] * n[h + 1, j]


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


@kernel
def sweep_sparse(
    keys: Array, tag: Array, terms: Array, size: Array, u: Array, v: Array, plain: Array
) -> None:
    """The same sums from sorted keys, in O(non-zeros). ``v[f]`` gets minus the covariance for g < h.

    ``terms[cell]`` is its stratum, its score, and the sums so far of the coefficient and of
    coefficient × at_risk. Summing by parts, Σ c n_g n_h = Σ over cells of Δ(n_g n_h) × (Σ c so
    far), and n_0 is what the others leave. Where that subtraction cancels, a feature is not
    ``plain``.
    """
    k, i = MAX_CODE + 1, keys.size - 1
    n, gross = np.zeros(k), np.zeros((k, k))
    while i >= 0:
        f, stratum = keys[i] >> (CELL_BITS + 2), -1.0
        while i >= 0 and keys[i] >> (CELL_BITS + 2) == f:
            cell, g = np.uint64((keys[i] >> 2) & ((1 << CELL_BITS) - 1)), keys[i] & 3
            if terms[cell, 0] != stratum:
                stratum = terms[cell, 0]
                for h in range(k):
                    n[h] = 0.0
            sign, so_far = 1.0 - (tag[cell] & ENTRY), terms[cell, 2]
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
