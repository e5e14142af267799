"""The plain test of two groups in short arrays, where each Python call would show in the time."""

import math
from typing import Any

import numpy as np

from fastsurv._kernels.keys import pack_small
from fastsurv._kernels.short_sweep import SHORT, sweep_keys
from fastsurv._kernels.sweep import COVARIANCE, EXPECTED, OBSERVED, SCORE
from fastsurv._pvalues import normal_tail
from fastsurv._stat_tests.inference import MIN_EXPECTED
from fastsurv._stat_tests.variances import USUAL
from fastsurv._tabulation.sorting import are_plain, consecutive, one_stratum
from fastsurv._tabulation.table import NONE, Table

_INT, _KEY, _TAG, _FLOAT = map(np.dtype, ("i8", "u8", "i4", "f8"))


def short_test(time: Any, event: Any, group: Any) -> dict[str, Any] | None:
    """The fields of the result. None if there is anything to refuse or to warn of."""
    if not are_plain(time, event, group) or (size := len(time)) > SHORT:
        return None
    keys = np.empty(size, _KEY)
    base, low, k = pack_small(time.view(_INT), event, group, keys)
    if k != 2:
        return None
    keys.sort()
    tag, sums, n = np.empty(size, _TAG), np.empty((COVARIANCE + 2, 2)), np.empty(2, _INT)
    score, variance, fewest, rough = sweep_keys(keys, base, tag, sums, n)
    if not (variance > 0 and fewest >= MIN_EXPECTED):
        return None
    z, groups = score / math.sqrt(variance), consecutive(low, 2)
    pvalue, log10_pvalue = normal_tail(z, "two-sided")
    return {
        "statistic": z * z,
        "df": 1,
        "pvalue": float(pvalue),
        "log10_pvalue": float(log10_pvalue),
        "z": z,
        "approximate_statistic": rough,
        "groups": groups.labels(),
        "n": n,
        "observed": sums[OBSERVED],
        "expected": sums[EXPECTED],
        "score": sums[SCORE],
        "covariance": sums[COVARIANCE:],
        "weight": "logrank",
        "alternative": "two-sided",
        "variance_type": USUAL,
        "n_dropped": 0,
        "n_excluded": 0,
        "_table": Table(keys.view(_FLOAT), tag, one_stratum(size), NONE, NONE, NONE, groups),
        "_weight": "logrank",
    }
