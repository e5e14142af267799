"""Tail probabilities, also as logarithms, and their adjustment for multiplicity."""

import math
from typing import Literal, TypedDict, TypeVar

import numpy as np
import scipy  # which loads scipy.special, a slow import, only when that is used

from fastsurv._choices import ALTERNATIVES
from fastsurv._errors import InputError, check_choice, check_fraction
from fastsurv._types import Array

Alternative = Literal["two-sided", "greater", "less"]
ADJUSTMENTS = ("holm", "hochberg", "bonferroni", "sidak", "benjamini-hochberg", "bh", "none", None)
N = TypeVar("N", float, Array)
LN10 = math.log(10)
_UNDERFLOW = 1e-290


def check_alternative(alternative: str, n_groups: int = 2) -> None:
    if alternative != "two-sided":
        check_choice("alternative", alternative, ALTERNATIVES)
        if n_groups > 2:
            raise InputError(
                f"alternative={alternative!r} needs two groups, but there are {n_groups}; "
                "for ordered groups use trend_test"
            )


def extremity(z: N, alternative: str) -> N:
    """z turned so that larger values speak more strongly for the alternative."""
    return abs(z) if alternative == "two-sided" else z if alternative == "greater" else -z


def normal_tail(z: N, alternative: str) -> tuple[N, N]:
    """The p-value and its base-10 logarithm, which stays finite when the p-value underflows."""
    sides, far = 2 if alternative == "two-sided" else 1, extremity(z, alternative)
    if isinstance(z, float) and 0 <= far < 30:  # the common case, without NumPy's overhead
        pvalue = sides * 0.5 * math.erfc(far / math.sqrt(2))
        return pvalue, math.log10(pvalue)
    return sides * scipy.special.ndtr(-far), (math.log(sides) + scipy.special.log_ndtr(-far)) / LN10


def chi_square_tail(statistic: N, df: int | Array) -> tuple[N, N]:
    """As ``normal_tail``. With no degrees of freedom the p-value is 1."""
    x, a = np.broadcast_arrays(np.atleast_1d(statistic) / 2, np.atleast_1d(df) / 2)
    pvalue = np.where(a > 0, scipy.special.gammaincc(np.maximum(a, 0.5), x), 1.0)
    log_p = np.log(np.maximum(pvalue, _UNDERFLOW))
    if (tiny := pvalue < _UNDERFLOW).any():
        log_p[tiny] = _log_upper_gamma(a[tiny], x[tiny])
    if isinstance(statistic, np.ndarray) and statistic.ndim:
        return pvalue, log_p / LN10
    return pvalue.item(), log_p.item() / LN10


class ChiSquare(TypedDict):
    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float


def chi_square_test(statistic: float, df: int) -> ChiSquare:
    pvalue, log10_pvalue = chi_square_tail(statistic, df)
    return ChiSquare(statistic=statistic, df=df, pvalue=pvalue, log10_pvalue=log10_pvalue)


def _log_upper_gamma(a: Array, x: Array) -> Array:
    """Legendre's continued fraction, which needs few terms this far into the tail."""
    fraction = np.zeros_like(x)
    for i in range(60, 0, -1):
        fraction = i * (a - i) / (x + 2 * i + 1 - a + fraction)
    return a * np.log(x) - x - scipy.special.gammaln(a) - np.log(x + 1 - a + fraction)


def critical_z(conf_level: float) -> float:
    check_fraction("conf_level", conf_level)
    return float(-scipy.special.ndtri((1 - conf_level) / 2))


def bridge_tail(z: float, lower: float, upper: float) -> float:
    """Miller and Siegmund's approximation to P(sup |B(u)| / √(u(1-u)) > z) on [lower, upper]."""
    if z <= 1:
        return 1.0
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    length = math.log(upper * (1 - lower) / (lower * (1 - upper)))
    return min(1.0, density * (4 / z + (z - 1 / z) * length))


def adjust_pvalues(pvalue: Array, method: str | None) -> Array:
    m, order = pvalue.size, np.argsort(pvalue)
    ranked = pvalue[order]
    if method == "bonferroni":
        ranked = m * ranked
    elif method == "holm":
        ranked = np.maximum.accumulate(np.arange(m, 0, -1) * ranked)
    elif method == "sidak":
        ranked = -np.expm1(scipy.special.xlog1py(m, -ranked))
    elif method == "hochberg":
        ranked = np.minimum.accumulate(np.arange(1, m + 1) * ranked[::-1])[::-1]
    elif method in ("benjamini-hochberg", "bh"):
        ranked = np.minimum.accumulate((m * ranked / np.arange(1, m + 1))[::-1])[::-1]
    adjusted = np.empty(m)
    adjusted[order] = np.minimum(ranked, 1)
    return adjusted
