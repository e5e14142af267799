"""The one kernel that users call themselves."""

import math

import numpy as np

from fastsurv._kernels.cells import Cells, Chunks
from fastsurv._kernels.few_groups import sweep_few
from fastsurv._kernels.jit import allocating_kernel
from fastsurv._kernels.sweep import COVARIANCE, SCORE, RowValues
from fastsurv._kernels.tags import tag_of
from fastsurv._types import Array


@allocating_kernel
def njit_logrank(time: Array, event: Array, group: Array) -> tuple[float, float]:
    """The two-group log-rank test, callable from ``@numba.njit``. Bad input raises ValueError.

    Parameters
    ----------
    time, event, group : numpy.ndarray
        1-D numeric arrays of one length, with ``event`` and ``group`` 0 or 1.

    Returns
    -------
    z, pvalue : float
        z > 0 means that group 1 has more events than expected, and the p-value is two-sided. With
        no information they are 0 and 1.

    References
    ----------
    Mantel (1966), Cancer Chemotherapy Reports 50, 163-170.

    Examples
    --------
    >>> import fastsurv as fs
    >>> import numpy as np
    >>> z, _ = fs.njit_logrank(np.array([1.0, 3, 2, 4]), np.ones(4), np.array([0, 0, 1, 1]))
    >>> round(z**2, 4)
    0.6154
    """
    n = time.size
    if event.size != n or group.size != n:
        raise ValueError("time, event and group must be equally long")
    for i in range(n):
        if not 0 <= time[i] < np.inf:
            raise ValueError("every time must be finite and at least 0")
        if (event[i] != 0 and event[i] != 1) or (group[i] != 0 and group[i] != 1):
            raise ValueError("every event and group must be 0 or 1")
    order = np.argsort(time)
    rank, tag = np.zeros(n, np.int64), np.empty(n, np.int32)
    for i in range(n):
        tag[i] = tag_of(int(group[order[i]] != 0), int(event[order[i]] != 0))
        if i:
            rank[i] = rank[i - 1] + (time[order[i]] != time[order[i - 1]])
    edges, ones, sums = np.array([0, n]), np.zeros(0), np.zeros((1, COVARIANCE + 2, 2))
    cells = Cells(rank, tag, edges, ones, ones, ones)
    sweep_few(cells, Chunks(edges, np.zeros((1, 1, 2))), RowValues(ones, edges), sums)
    if not sums[0, COVARIANCE + 1, 1] > 0.0:
        return 0.0, 1.0
    z = sums[0, SCORE, 1] / math.sqrt(sums[0, COVARIANCE + 1, 1])
    return z, math.erfc(abs(z) / math.sqrt(2.0))
