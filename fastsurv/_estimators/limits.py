"""Confidence limits for a survival curve: at one time, and over a range of times."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # which loads scipy.special, a slow import, only when that is used

from fastsurv._pvalues import bridge_tail
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._types import Array

CONF_TYPES = ("log-log", "log", "plain")
_ROWS_PER_TASK, _ROWS_IN_CACHE = 1 << 19, 1 << 14


def survival_limits(
    survival: Array, margin: Array, conf_type: str, out: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """``margin`` is a critical value times the standard error of log S. NaN where S is 0."""
    shape = np.broadcast_shapes(survival.shape, margin.shape)
    lower, upper = out or (np.empty(shape), np.empty(shape))
    with np.errstate(all="ignore"):
        if conf_type == "log-log":  # in place, since fresh memory costs more than an exp
            log_s = np.log(survival)
            factor = np.divide(margin, np.minimum(log_s, -1e-300, out=upper), out=upper)
            np.exp(factor, out=factor)
            np.exp(np.divide(log_s, factor, out=lower), out=lower)
            return lower, np.exp(np.multiply(log_s, factor, out=upper), out=upper)
        margin = np.where(survival > 0, margin, np.nan)
        low, high = (
            (np.exp(-margin), np.exp(margin)) if conf_type == "log" else (1 - margin, 1 + margin)
        )
        return np.maximum(survival * low, 0, out=lower), np.minimum(survival * high, 1, out=upper)


def pointwise_limits(
    survival: Array, variance: Array, z: float, conf_type: str, workers: int | None
) -> dict[str, Array]:
    """``variance`` is of log S, and is overwritten with the standard error of S."""
    lower, upper = np.empty(survival.size), np.empty(survival.size)

    def finish(rows: slice) -> None:
        sigma, out = np.sqrt(variance[rows], out=variance[rows]), (lower[rows], upper[rows])
        survival_limits(survival[rows], np.multiply(z, sigma, out=out[0]), conf_type, out)
        with np.errstate(invalid="ignore"):
            sigma *= survival[rows]

    _in_cache(finish, survival.size, workers)
    return {"survival": survival, "std_error": variance, "lower": lower, "upper": upper}


def share_limits(
    share: Array, variance: Array, z: float, conf_type: str, workers: int | None = 1
) -> tuple[Array, Array]:
    """For a share that may be 0 or 1. Its variance is overwritten with the standard error."""
    lower, upper = np.empty(share.size), np.empty(share.size)

    def finish(rows: slice) -> None:
        value, error = share[rows], np.sqrt(variance[rows], out=variance[rows])
        with np.errstate(invalid="ignore"):
            survival_limits(value, z * error / value, conf_type, (lower[rows], upper[rows]))
        fixed = (error == 0) | (value == 1) if conf_type == "log-log" else error == 0
        if fixed.any():
            lower[rows][fixed] = upper[rows][fixed] = value[fixed]

    _in_cache(finish, share.size, workers)
    return lower, upper


def _in_cache(job: Callable[[slice], None], n_rows: int, workers: int | None) -> None:
    def run(task: slice) -> None:
        for lo in range(task.start, task.stop, _ROWS_IN_CACHE):
            job(slice(lo, min(lo + _ROWS_IN_CACHE, task.stop)))

    thread_map(run, blocks(n_rows, _ROWS_PER_TASK), workers)


def equal_precision_value(a: float, b: float, conf_level: float) -> float:
    """Nair's critical value on [a, b], by Miller and Siegmund's approximation."""
    from scipy.optimize import brentq

    return brentq(lambda c: bridge_tail(c, a, b) - (1 - conf_level), 1, 40, xtol=1e-13)


def hall_wellner_value(a: float, b: float, conf_level: float) -> float:
    """The c with P(|B(u)| ≤ c for all u in [a, b]) = conf_level, for a Brownian bridge B."""
    from scipy.optimize import brentq

    nodes, weights = np.polynomial.legendre.leggauss(200)
    spread = max(math.sqrt((b - a) * (1 - b) / (1 - a)), 1e-300)

    def inside(c: float) -> float:
        # Integrate over x = B(a). The method of images keeps the path within ±c until b, and the
        # integral over B(b) is a difference of normal probabilities.
        reach = min(c, 8 * math.sqrt(a))
        x, shifts = reach * nodes, 4 * c * np.arange(-40, 41)[:, None]

        def images(centre: Array) -> Array:
            mean = centre * (1 - b) / (1 - a)
            within = scipy.special.ndtr((c - mean) / spread) - scipy.special.ndtr(
                (-c - mean) / spread
            )
            return (np.exp(-(centre**2) / (2 * (1 - a))) * within).sum(axis=0)

        density = np.exp(-(x**2) / (2 * a)) / math.sqrt(2 * math.pi * a * (1 - a))
        return float(
            reach * weights @ (density * (images(x + shifts) - images(2 * c - x + shifts)))
        )

    scale = math.sqrt(min(b, 1 - a, 0.25))
    return brentq(lambda c: inside(c) - conf_level, 0.01 * scale, 12 * scale, xtol=1e-13)
