"""From scores and their covariance to a chi-square statistic."""

import numpy as np

from fastsurv._kernels.jit import allocating_kernel
from fastsurv._types import Array


@allocating_kernel
def chi_squares(score: Array, covariance: Array, statistic: Array, rank: Array) -> None:
    """U' V⁻ U and the rank of V, for each of a stack of covariances whose rows sum to zero.

    Elimination keeps the zero row sums, so each pivot is taken as minus the rest of its row. That
    involves no cancellation: a pivot is exactly zero or it is not, and the rank needs no tolerance.
    """
    k = score.shape[1]
    u, v = np.empty(k), np.empty((k, k))
    for t in range(score.shape[0]):
        # The last group is never a pivot, so its score is implied. Make it the best informed.
        order = np.arange(k)
        for g in range(1, k):
            j = g
            while j > 0 and covariance[t, order[j - 1], order[j - 1]] > covariance[t, g, g]:
                order[j] = order[j - 1]
                j -= 1
            order[j] = g
        for g in range(k):
            u[g] = score[t, order[g]]
            for h in range(g + 1, k):
                v[g, h] = covariance[t, order[g], order[h]]
        statistic[t], rank[t] = 0.0, 0
        for g in range(k - 1):
            pivot = 0.0
            for h in range(g + 1, k):
                pivot -= v[g, h]
            if not pivot > 0.0:
                continue
            statistic[t] += u[g] * u[g] / pivot
            rank[t] += 1
            for h in range(g + 1, k):
                factor = v[g, h] / pivot
                u[h] -= factor * u[g]
                for j in range(np.uint64(h + 1), np.uint64(k)):
                    v[h, j] -= factor * v[g, j]
