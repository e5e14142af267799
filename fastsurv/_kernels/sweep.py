"""What the two sweeps for the log-rank sums share. Each is a backward pass over chunks of cells.

A chunk is cells ``edges[c]:edges[c + 1]`` and never splits a time. ``carry[c]`` is the risk set
just after its last cell, and ``row_edges[c + 1]`` the number of event times up to its end, which
places it in ``weights`` (empty for weight 1). Each chunk writes its own ``sums[c]``:

    sums[c, SIZE | OBSERVED | EXPECTED | SCORE, group]      sums[c, COVARIANCE:, :] is k x k
"""

import numpy as np

from fastsurv._kernels import ENTRY
from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array

SIZE, OBSERVED, EXPECTED, SCORE, COVARIANCE = range(5)
COUNT, WEIGHT, WEIGHT_SQUARED = range(3)  # the layers of a risk set


@inline
def stratum_of(starts: Array, cell: int) -> int:
    lo, hi = 0, starts.size - 1
    while hi - lo > 1:
        middle = (lo + hi) // 2
        if starts[middle] <= cell:
            lo = middle
        else:
            hi = middle
    return lo


@kernel
def net_at_risk(tag: Array, amount: Array, net: Array) -> None:
    """Exits less entries, per group."""
    if net.size == 2 and amount.size == 0:  # integer sums, which vectorise
        both = second = 0
        for i in range(tag.size):
            step = 1 - (tag[i] & ENTRY)
            both += step
            second += step * (tag[i] >> 2)
        net[0], net[1] = both - second, second
        return
    for i in range(tag.size):
        held = amount[i] if amount.size else 1.0
        net[np.uint64(tag[i] >> 2)] += held * (1 - (tag[i] & ENTRY))


@inline
def complete(sums: Array, c: int) -> None:
    """From M to the covariance: -(M + M') off the diagonal, and rows that sum to zero."""
    k = sums.shape[2]
    for g in range(k):
        sums[c, COVARIANCE + g, g] = 0.0
        for h in range(g):
            both = sums[c, COVARIANCE + g, h] + sums[c, COVARIANCE + h, g]
            sums[c, COVARIANCE + g, h] = sums[c, COVARIANCE + h, g] = 0.0 - both
            sums[c, COVARIANCE + g, g] += both
            sums[c, COVARIANCE + h, h] += both
