"""Newton's method, as a step that is handed each new evaluation of the likelihood."""

import math
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import allocating_kernel, apart, kernel, multiplying
from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression.records import (
    EXTENT,
    GROSS,
    SCORE,
    Ends,
    add_derivatives,
    add_risk,
)
from fastsurv._kernels.regression.sweep import Sweep, accumulate, sweep
from fastsurv._kernels.regression.tiles import Reading
from fastsurv._types import Array

SEARCHING, CONVERGED, DIVERGED, STALLED, NOT_FINITE = range(5)
# The rows of ``vectors``. FREE is 1 for a coefficient that is sought.
TRIAL, BEST, STEP, FREE, REACH, NULL_SCORE, NULL_VARIANCE, GUESS = range(8)
# The places of ``figures``. A gain is U' I⁻¹ U: twice what a step should add to the likelihood.
TRIES, FAILURES, NULL, HIGHEST, NULL_GAIN, GAIN, WALD, FLAT = range(8)
ALIASED = 1e-11  # a pivot this small a part of the gross information is zero
SETTLED = 2e-7  # in x'β: a last step, which is taken, and which the information may lag by
_COLLAPSED = 1e-14
_MAX_TRIES, _MAX_FAILURES = 200, 24
_LONGEST_STEP = 10.0  # in x'β, beyond what it is already
_CAREFUL_STEP, _CAREFUL_UNTIL = 2.0, 80.0  # the same where records enter
_LEVEL_REACH = 2.0


class Search(NamedTuple):
    vectors: Array
    figures: Array
    firsts: Array  # the first column of each labelled covariate, and then the end
    order: Array  # of the columns as the caller gave them, if there are labels
    root: Array  # the Cholesky factor of the information, below its diagonal
    covariance: Array


@multiplying
def _dot(a: Array, b: Array, start: int, end: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(end)):
        total += a[i] * b[i]
    return total


@apart
def _factorise(found: Array, free: Array, order: Array, root: Array, drops: bool) -> bool:
    """A column with no pivot is dropped; or else given a tiny one, which is reported."""
    collapsed = False
    for a in range(free.size):
        j = order[a] if order.size else a
        for b in range(a):
            k, known = order[b] if order.size else b, _dot(root[a], root[b], 0, b)
            own = (found[min(j, k), max(j, k)] - known) / root[b, b]
            root[a, b] = own if free[j] and free[k] else 0.0
        pivot = found[j, j] - _dot(root[a], root[a], 0, a)
        least = max((ALIASED if drops else _COLLAPSED) * found[GROSS, j], 1e-280)
        if free[j] and not pivot > least:
            free[j], collapsed, pivot = 0.0 if drops else 1.0, True, least
        root[a, a] = math.sqrt(pivot) if free[j] else 1.0
    return collapsed


@apart
def _solve(root: Array, free: Array, score: Array, step: Array) -> float:
    for a in range(free.size):
        step[a] = (score[a] - _dot(root[a], step, 0, a)) / root[a, a] if free[a] else 0.0
    gain = _dot(step, step, 0, free.size)
    for a in range(free.size - 1, -1, -1):
        step[a] = step[a] / root[a, a] if free[a] else 0.0
        for b in range(a):
            step[b] -= root[a, b] * step[a]
    return gain


@apart
def _invert(root: Array, free: Array, out: Array) -> None:
    """Row a first takes column a of the root's inverse. Their products then replace them."""
    p = free.size
    for a in range(p):
        for b in range(a, p):
            own = (1.0 if a == b else 0.0) - _dot(root[b], out[a], a, b)
            out[a, b] = own / root[b, b] if free[a] and free[b] else 0.0
    for a in range(p):
        for b in range(a + 1):
            out[a, b] = _dot(out[a], out[b], a, p)
    for a in range(p):
        for b in range(a):
            out[b, a] = out[a, b]


@apart
def _begin(search: Search, found: Array) -> bool:
    """Choose the columns to fit, and say whether any is aliased.

    Otherwise each label's largest level is held fixed, since against a small one sums cancel.
    """
    vectors, firsts, free = search.vectors, search.firsts, search.vectors[FREE]
    is_aliased = _factorise(found, free, search.order, search.root, True)
    if firsts.size > 1:
        for term in range(0 if is_aliased else firsts.size - 1):
            largest = firsts[term]
            for level in range(firsts[term], firsts[term + 1]):
                free[level] = 1.0
                largest = level if found[GROSS, level] > found[GROSS, largest] else largest
            free[largest] = 0.0
        _factorise(found, free, search.order[:0], search.root, False)
    _invert(search.root, free, search.covariance)
    for j in range(free.size):
        vectors[REACH, j] = found[EXTENT, j] ** 0.125 if j < firsts[0] else _LEVEL_REACH
        vectors[NULL_SCORE, j], vectors[NULL_VARIANCE, j] = found[SCORE, j], search.covariance[j, j]
    return is_aliased


@apart
def _size(vectors: Array, row: int) -> float:
    """About the most by which these coefficients move any record's x'β."""
    size = 0.0
    for j in range(vectors.shape[1]):
        size = max(size, abs(vectors[row, j]) * vectors[REACH, j] * vectors[FREE, j])
    return size


@apart
def _step(vectors: Array, length: float) -> None:
    for j in range(vectors.shape[1]):
        vectors[STEP, j] *= length
        vectors[TRIAL, j] = vectors[BEST, j] + vectors[STEP, j]


@apart
def _finish(search: Search, verdict: int) -> int:
    vectors, figures, p = search.vectors, search.figures, len(search.root)
    _invert(search.root, vectors[FREE], search.covariance)
    for j in range(p if verdict == CONVERGED else 0):
        vectors[BEST, j] += vectors[STEP, j]
    figures[HIGHEST] += figures[GAIN] / 2 if verdict == CONVERGED else 0.0
    for b in range(p):  # β' I β, which is Wald's statistic if the fixed columns are at 0
        along = 0.0
        for a in range(b, p):
            along += search.root[a, b] * vectors[BEST, a] * vectors[FREE, a]
        figures[WALD] += along * along
    return verdict


@kernel
def advance(search: Search, loglik: float, found: Array) -> int:
    """Given the likelihood and its derivatives at ``TRIAL``, move that, or give a verdict.

    Towards an infinite coefficient the gains fall by a constant factor, and the steps do not.
    """
    vectors, figures, p = search.vectors, search.figures, len(search.root)
    is_first, is_finite = figures[TRIES] == 0, abs(loglik) < np.inf
    for j in range(p):
        is_finite &= abs(found[j, j] + found[SCORE, j] + found[EXTENT, j]) < np.inf
    figures[TRIES] += 1
    slight, guesses = max(1e-11, 1e-14 * abs(figures[HIGHEST])), False
    if is_first:
        if not is_finite:
            return NOT_FINITE
        figures[NULL], guesses = loglik, not _begin(search, found) and _size(vectors, GUESS) > 0.0
    elif not is_finite or (loglik < figures[HIGHEST] - slight and _size(vectors, STEP) > 1e-3):
        figures[FAILURES] += 1
        if figures[TRIES] == 2 and _size(vectors, GUESS) > 0.0:  # the sample may lack an outlier
            _solve(search.root, vectors[FREE], vectors[NULL_SCORE], vectors[STEP])
            _step(vectors, min(1.0, _LONGEST_STEP / _size(vectors, STEP)))
            return SEARCHING
        if figures[FAILURES] > _MAX_FAILURES:
            return _finish(search, DIVERGED if figures[GAIN] < 1e-4 else STALLED)
        _step(vectors, 0.5)
        return SEARCHING
    for j in range(p):
        vectors[BEST, j] = vectors[TRIAL, j]
    figures[HIGHEST] = loglik
    if not is_first and _factorise(found, vectors[FREE], search.order[:0], search.root, False):
        return _finish(search, DIVERGED if figures[GAIN] < 1e-4 else STALLED)
    before, gain = figures[GAIN], _solve(search.root, vectors[FREE], found[SCORE], vectors[STEP])
    figures[GAIN], size = gain, _size(vectors, STEP)
    figures[NULL_GAIN] = gain if is_first else figures[NULL_GAIN]
    is_slow = not is_first and gain > before / 20
    if size < SETTLED or (
        is_slow and size < 1e-3 and gain < slight
    ):  # or else only round-off is left
        return _finish(search, CONVERGED)
    if is_slow and size >= 1e-3 and gain < max(slight, figures[FLAT]):
        return _finish(search, DIVERGED)
    if figures[TRIES] > _MAX_TRIES:
        return _finish(search, STALLED)
    so_far = _size(vectors, BEST)
    longest = _LONGEST_STEP + so_far
    if figures[FLAT] and so_far < _CAREFUL_UNTIL:  # a long step could pass the last good digits
        longest = max(_LONGEST_STEP - so_far, _CAREFUL_STEP)
    for j in range(p if guesses else 0):
        vectors[STEP, j] = vectors[GUESS, j]
    _step(vectors, 1.0 if guesses else min(1.0, longest / size))
    return SEARCHING


@allocating_kernel
def search_small(reading: Reading, ends: Ends, rows: Sweep, search: Search) -> int:
    """The whole search, for records so few that calling its parts would cost more than they do."""
    beta, n, verdict = search.vectors[TRIAL], ends.exit.size, SEARCHING
    p, zero = beta.size, n - n
    sums = np.empty((len(rows.amounts), 1 + (ends.special >= 0), padded(p)))
    found, taken, carry = np.empty((p + 3, p)), np.empty((p + 3, p)), np.empty((2, padded(p)))
    while verdict == SEARCHING:
        for own in (sums.ravel(), found.ravel(), taken.ravel(), carry.ravel()):
            own.fill(0.0)
        loglik = add_risk(reading, ends, (zero, n, zero), beta, sums)
        loglik += sweep(rows, (zero, p), sums, carry, taken)
        accumulate(rows.amounts, rows.scalars)
        span, model = (zero, n, search.figures[TRIES] == 0), (beta, rows.scalars, rows.factor)
        add_derivatives(reading, ends, span, model, found)
        for a in range(p):
            for b in range(a, p):
                found[a, b] += taken[a, b]
        verdict = advance(search, loglik, found)
    return verdict
