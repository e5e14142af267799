"""The p-value of the largest of several correlated z statistics.

Split the event by which Z_i is the largest. Given Z_i = t, each other Z_j is ρ t + b·y, with y
standard normal, so "Z_i is the largest" says that t ≥ b·y / (1 - ρ) for every j. Hence

    P(max Z > z) = Σ_i E_y[ P(Z > max(z, max_j b·y / (1 - ρ))) ]

and -Z_j joins the rivals when the test is two-sided. The integrand is continuous and at most
P(Z > z), so fixed quasi-random points give the same relative accuracy however small the p-value,
and a singular correlation needs no special care.
"""

from functools import cache

import numpy as np
from scipy import special

from fastsurv._kernels.normal import mean_tail_ratio
from fastsurv._locks import process_lock
from fastsurv._pvalues import LN10, extremity
from fastsurv._types import Array

_SAME = 1 - 1e-10  # statistics this correlated are one statistic


@cache
def normal_points(dimensions: int, log2_size: int) -> Array:
    from scipy.stats import qmc

    # SciPy 1.13 loads its table on first use, and lets a second thread read it half filled.
    with process_lock("sobol"):
        grid = qmc.Sobol(dimensions, scramble=False).random_base2(log2_size)
    return special.ndtri(grid.T + 0.5 / len(grid)).copy()


def correlations(covariance: Array) -> Array:
    """Zero throughout for a statistic with no variance."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    return np.clip(covariance * scale[..., :, None] * scale[..., None, :], -1, 1)


def max_test(
    z: Array, correlation: Array, alternative: str, log2_points: int
) -> tuple[Array, Array, Array]:
    """The statistic, p-value and its log10 for each row of ``z``."""
    cases, m = z.shape
    two_sided = alternative == "two-sided"
    varies = np.diagonal(correlation, axis1=1, axis2=2) > 0
    informative = varies.any(axis=1)
    largest = np.where(
        informative, np.where(varies, extremity(z, alternative), -np.inf).max(axis=1), 0
    )
    same = (np.abs(correlation) if two_sided else correlation) > _SAME
    counted = varies & ~np.tril(same, -1).any(axis=2)
    points, ratio = normal_points(max(m - 1, 1), log2_points), np.zeros(cases)
    for i in range(m):
        rho, rival = correlation[:, i], counted & (np.arange(m) != i)
        values, vectors = np.linalg.eigh(correlation - rho[:, :, None] * rho[:, None, :])
        b = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])[:, :, ::-1]
        # A statistic that is no rival repeats one that is, which changes no maximum.
        source = np.where(rival, np.arange(m), rival.argmax(axis=1)[:, None])
        signs = (1, -1) if two_sided else (1,)
        slopes = [s * b / np.maximum(1 - s * rho, 1 - _SAME)[:, :, None] for s in signs]
        slopes = [np.take_along_axis(slope, source[:, :, None], axis=1) for slope in slopes]
        share = np.empty(cases)
        mean_tail_ratio(
            largest, np.ascontiguousarray(np.concatenate(slopes, axis=1)), points, share
        )
        ratio += counted[:, i] * np.where(rival.any(axis=1), share, 1)
    log_p = np.log((1 + two_sided) * np.maximum(ratio, 1)) + special.log_ndtr(-largest)
    log_p = np.where(informative, np.minimum(log_p, 0), 0)
    return (-largest if alternative == "less" else largest) + 0.0, np.exp(log_p), log_p / LN10
