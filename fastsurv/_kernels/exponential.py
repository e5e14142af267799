"""exp, for loops that are to vectorise."""

import math

import numpy as np

from fastsurv._kernels.jit import fusing
from fastsurv._kernels.memory import power_of_two

LARGEST_EXPONENT = 700.0  # beyond this, exp overflows
_ROUNDER = 1.5 * 2.0**52 + 1023
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])


@fusing
def exponential(x: float) -> float:
    """To an ulp or two."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest, value = (x - twos * _LN2_HIGH) - twos * _LN2_LOW, 0.0
    for k in range(_TAYLOR.size):
        value = value * rest + _TAYLOR[k]
    value *= power_of_two(shifted)
    return np.inf if x > LARGEST_EXPONENT else 0.0 if x < -LARGEST_EXPONENT else value
