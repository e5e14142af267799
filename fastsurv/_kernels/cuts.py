"""The linear log-rank statistic at every cut of a marker."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import kernel
from fastsurv._types import Array


class Marked(NamedTuple):
    """Records with their log-rank scores. The last two are empty if all are 1, or all 0."""

    marker: Array
    score: Array
    records: Array
    stratum: Array


class Cuts(NamedTuple):
    marker: Array
    z: Array
    n_low: Array
    scale: Array  # one over the standard deviation, or 0 with no variance


@kernel
def list_cuts(
    rows: Marked, spread: Array, left: Array, least: float, most: float, out: Cuts
) -> int:
    """List each cut of sorted rows that leaves ``least`` to ``most`` records at or below it.

    A stratum adds spread × m (n - m) to the variance, with m of its n records on the low side.
    ``left``, which is overwritten, is n - 2m. Returns the number of cuts.
    """
    found, n_low, total, variance, noise = np.uint64(0), 0.0, 0.0, 0.0, 0.0
    for s in range(spread.size):
        noise += 5e-13 * spread[s] * left[s] * left[s]
    for i in range(rows.marker.size - 1):
        held = rows.records[i] if rows.records.size else 1.0
        own = np.uint64(rows.stratum[i] if rows.stratum.size else 0)
        variance += spread[own] * held * (left[own] - held)
        left[own] -= 2.0 * held
        n_low, total = n_low + held, total + held * rows.score[i]
        if least <= n_low <= most and rows.marker[i + 1] > rows.marker[i]:
            scale = 1.0 / np.sqrt(variance) if variance > noise else 0.0
            out.marker[found], out.z[found] = rows.marker[i], 0.0 - total * scale
            if out.scale.size:
                out.n_low[found], out.scale[found] = n_low, scale
            found += np.uint64(1)
    return int(found)
