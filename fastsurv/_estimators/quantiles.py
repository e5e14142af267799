"""Quantiles of one survival curve, given as arrays over its rows."""

import math

import numpy as np

from fastsurv._kernels.curves import AT_OR_BELOW, BELOW, MIDPOINT, QUANTILE_TOLERANCE, crossing
from fastsurv._types import Array

RULES = {"midpoint": MIDPOINT, "at-or-below": AT_OR_BELOW, "below": BELOW}


def density_std_error(
    time: Array,
    events: Array,
    survival: Array,
    std_error: Array,
    p: float,
    at: float,
    epsilon: float,
) -> float:
    """SE(S) / f, with f the slope between the event times on either side of 1 - p ± epsilon."""
    _, below_upper = crossing(survival, 1 - p + epsilon)
    lower, _ = crossing(survival, 1 - p - epsilon)
    earlier = np.flatnonzero(events[:below_upper])
    if not earlier.size or lower == time.size or math.isnan(at) or epsilon <= QUANTILE_TOLERANCE:
        return math.nan
    upper = earlier[-1]
    density = (survival[upper] - survival[lower]) / (time[lower] - time[upper])
    return float(std_error[np.searchsorted(time, at, "right") - 1] / density)
