"""Bounds and power for normal statistics with any correlation, a few at each look.

The chance of first crossing at a look is split by which of its statistics is the largest. Given the
residuals of all the others on that one, it must lie in an interval, whose chance is exact. Fixed
quasi-random points average over the residuals, so a tiny chance has as many digits as a large one.
"""

import numpy as np
from scipy import special

from fastsurv._design.crossings import root
from fastsurv._stat_tests.max_normal import normal_points
from fastsurv._types import Array

_LOG2_POINTS = 13
_SAME = 1 - 1e-10


def _draws(covariance: Array) -> Array:
    """``[statistic, point]``."""
    values, vectors = np.linalg.eigh(covariance)
    loads = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    # Not by BLAS, whose own threads would cost more than they save.
    return np.einsum("ij,jp->ip", loads, normal_points(len(loads), _LOG2_POINTS))


def _interval(correlation: Array, limits: Array, i: int, sides: int) -> tuple[Array, Array]:
    """Where Z_i is the largest of those without limits, and the others are within theirs."""
    slope = correlation[i]
    rest = _draws(correlation - np.outer(slope, slope))
    low, high = np.full((2, rest.shape[1]), [[-np.inf], [np.inf]])
    for j, sign in ((j, sign) for j in range(slope.size) for sign in (1, -1)[:sides]):
        is_rival = np.isnan(limits[j])
        if is_rival and sign * slope[j] > _SAME:
            high[:] = high if j >= i else -np.inf  # of two that are the same, the first counts
            continue
        factor, room = sign * slope[j] - is_rival, (0 if is_rival else limits[j]) - sign * rest[j]
        if factor < 0:
            np.maximum(low, room / factor, out=low)
        else:
            np.minimum(high, room / max(factor, 1e-200), out=high)
    return low, high


def joint_bounds(correlation: Array, spent: Array, sides: int) -> Array:
    """The statistics are in order of look, with as many at each."""
    width, bounds = len(correlation) // spent.size, np.full(spent.size, np.nan)
    for k, step in enumerate(np.diff(spent, prepend=0)):
        if step < 1e-300:
            bounds[k] = np.inf
            continue
        n = (k + 1) * width
        limits = np.repeat(bounds, width)[:n]
        each = [_interval(correlation[:n, :n], limits, i, sides) for i in range(n - width, n)]
        first, last = special.ndtr(-np.hstack(each))  # as upper tails

        def excess(z: float, first: Array = first, last: Array = last, step: float = step) -> float:
            chance = np.maximum(np.minimum(first, special.ndtr(-z)) - last, 0).mean()
            return sides * width * chance / step - 1

        bounds[k] = root(excess, *-special.ndtri(np.array([spent[k], step / width]) / sides))
    return bounds


def joint_power(
    mean: Array, correlation: Array, efficacy: Array, futility: Array, sides: int
) -> float:
    """``mean`` is ``[look, statistic]``, in the direction that is tested."""
    if mean.size == 1:
        tails = special.ndtr(np.array([1, -1][:sides]) * mean.item() - efficacy.item())
        return float(tails.sum())
    z = _draws(correlation).reshape(*mean.shape, -1) + mean[..., None]
    running, rejected = np.ones(z.shape[-1], bool), 0.0
    for k, largest in enumerate((np.abs(z) if sides == 2 else z).max(axis=1)):
        rejected += (running & (largest >= efficacy[k])).mean()
        running &= (largest < efficacy[k]) & ~(largest < futility[k])
    return rejected
