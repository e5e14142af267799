"""The upper tail of the maximum of correlated standard normals."""

import math

from fastsurv._kernels.jit import inline, kernel
from fastsurv._types import Array


@inline
def _tail_ratio(far: float, near: float) -> float:
    """P(Z > far) / P(Z > near), also where both underflow."""
    if near < 30.0:
        return math.erfc(far / math.sqrt(2.0)) / math.erfc(near / math.sqrt(2.0))
    return math.exp(0.5 * (near - far) * (near + far)) * near / far


@kernel
def mean_tail_ratio(z: Array, slopes: Array, points: Array, out: Array) -> None:
    """For each case, the mean over points y of P(Z > max(z, every slope · y)) / P(Z > z)."""
    for case in range(z.size):
        total = 0.0
        for p in range(points.shape[0]):
            bound = z[case]
            for j in range(slopes.shape[1]):
                value = 0.0
                for axis in range(points.shape[1]):
                    value += slopes[case, j, axis] * points[p, axis]
                bound = max(bound, value)
            total += _tail_ratio(bound, z[case]) if bound > z[case] else 1.0
        out[case] = total / points.shape[0]
