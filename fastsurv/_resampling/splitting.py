"""Drawing counts for whole units at once, when there are far fewer units than records."""

from collections.abc import Callable

import numpy as np

from fastsurv._errors import InputError
from fastsurv._types import Array

MAX_RECORDS = 10**9 - 1  # per stratum: the limit of NumPy's hypergeometric generator


def check_size(records: Array) -> None:
    if records.max() > MAX_RECORDS:
        raise InputError(f"resampling takes at most {MAX_RECORDS:,} records in a stratum")


def share_out(
    size: Array, starts: Array, total: Array, divide: Callable[[Array, Array, Array], Array]
) -> Array:
    """Spread ``total[segment, draw]`` over the units of each segment, by halving the segments.

    ``divide(left, right, n)`` draws how many of n fall in the left half. With hypergeometric draws
    the result is multivariate hypergeometric, and with binomial ones multinomial. Each level of
    halving is one call, whatever the number of strata.
    """
    before = np.concatenate([np.zeros_like(size[:1]), np.cumsum(size, axis=0)])
    out = np.empty((len(size), total.shape[1]), np.int32)
    lo, hi = starts[:-1], starts[1:]
    while lo.size:
        single = hi - lo == 1
        out[lo[single]] = total[single]
        lo, hi, total = lo[~single], hi[~single], total[~single]
        middle = (lo + hi) // 2
        left = divide(before[middle] - before[lo], before[hi] - before[middle], total)
        lo, hi = np.append(lo, middle), np.append(middle, hi)
        total = np.concatenate([left, total - left])
    return out
