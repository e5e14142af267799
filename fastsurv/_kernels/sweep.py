"""What the two sweeps for the log-rank sums share. Each is a backward pass over chunks of cells.

Each chunk writes its own ``sums[c]``, which must start at zero:

    sums[c, SIZE | OBSERVED | EXPECTED | SCORE, group]      sums[c, COVARIANCE:, :] is k x k
"""

from typing import NamedTuple

from fastsurv._kernels.jit import inline
from fastsurv._types import Array

SIZE, OBSERVED, EXPECTED, SCORE, COVARIANCE = range(5)


class RowValues(NamedTuple):
    """A value for each event time, such as the weight w. Chunk c has ``edges[c]:edges[c + 1]``."""

    values: Array  # empty for 1 throughout
    edges: Array


@inline
def complete(sums: Array) -> None:
    """From M to the covariance: -(M + M') off the diagonal, and rows that sum to zero."""
    for g in range(sums.shape[1]):
        sums[COVARIANCE + g, g] = 0.0
        for h in range(g):
            both = sums[COVARIANCE + g, h] + sums[COVARIANCE + h, g]
            sums[COVARIANCE + g, h] = sums[COVARIANCE + h, g] = 0.0 - both
            sums[COVARIANCE + g, g] += both
            sums[COVARIANCE + h, h] += both
