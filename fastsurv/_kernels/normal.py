"""The upper tail of the maximum of correlated standard normals."""

import math

import numpy as np

from fastsurv._kernels.jit import allocating_kernel
from fastsurv._types import Array

_TILE = 256  # points at a time; it divides their number


@allocating_kernel
def mean_tail_ratio(z: Array, slopes: Array, points: Array, out: Array) -> None:
    """Per case, the mean over y = ``points[:, p]`` of P(Z > max(z, each slope · y)) / P(Z > z)."""
    bound, value = np.empty(_TILE), np.empty(_TILE)
    for case in range(z.size):
        near, total = z[case], 0.0
        whole = math.erfc(near / math.sqrt(2.0))
        for lo in range(np.uint64(0), np.uint64(points.shape[1]), np.uint64(_TILE)):
            for p in range(_TILE):
                bound[p] = near
            for slope in slopes[case]:
                for p in range(_TILE):
                    value[p] = 0.0
                for axis in range(len(points)):
                    for p in range(np.uint64(_TILE)):
                        value[p] += slope[axis] * points[axis, lo + p]
                for p in range(_TILE):
                    bound[p] = max(bound[p], value[p])
            for far in bound:
                if far == near:
                    total += 1.0
                elif near < 30.0:
                    total += math.erfc(far / math.sqrt(2.0)) / whole
                else:  # both tails underflow
                    total += math.exp(0.5 * (near - far) * (near + far)) * near / far
        out[case] = total / points.shape[1]
