"""What moves times: ``round_to``, ``timefix`` and ``horizon``. All keep their order."""

import math
from fractions import Fraction

import numpy as np

from fastsurv._errors import InputError
from fastsurv._records.values import Unit, exactly, time_point
from fastsurv._runtime.sorting import ranks
from fastsurv._types import Array, TimeLike

_TOLERANCE = math.sqrt(np.finfo(np.float64).eps)


def rounded(time: Array, round_to: TimeLike, unit: Unit) -> Array:
    """The nearest multiple of ``round_to``; halves go up."""
    step = time_point("round_to", round_to, unit)
    if not 0 < step < math.inf:
        raise InputError(f"round_to must be finite and above 0, not {round_to!r}")
    if time.dtype.kind == "i" and isinstance(step, int):
        return (time.astype(np.int64) + step // 2) // step * step
    # As a decimal fraction: 3 * 11 / 10 is the float 3.3, which 3 * 1.1 is not.
    fraction = Fraction(step).limit_denominator(10**9)
    top, bottom = map(float, fraction.as_integer_ratio()) if float(fraction) == step else (step, 1)
    return np.floor(time.astype(np.float64) * bottom / top + 0.5) * top / bottom


def merge_near_ties(time: Array) -> Array:
    """R's aeqSurv: a run of distinct times, each within tolerance of the last, becomes its first.

    The tolerance is √ε, absolute or relative to the mean of the distinct times.
    """
    index, distinct = ranks(time)
    gaps = np.diff(distinct).astype(np.float64)
    opens_run = np.append(True, gaps > _TOLERANCE * max(1.0, distinct.mean(dtype=np.float64)))
    return distinct[opens_run][np.cumsum(opens_run) - 1][index]


def cut_short(time: Array, horizon: TimeLike, unit: Unit) -> tuple[Array, Array | None]:
    """The times up to the horizon; and which were past it, if any."""
    end = math.inf if horizon is None else time_point("horizon", horizon, unit)
    if end == math.inf or end >= time.max().item():
        return time, None
    if time.dtype.kind == "f" or end % 1:
        time = exactly("time", time, np.float64)
    return np.minimum(time, time.dtype.type(end + 0)), time > time.dtype.type(end)
