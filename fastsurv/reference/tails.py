"""From a score and its covariance to a p-value, by ``scipy.stats``."""

import math
from typing import Any

import numpy as np
from scipy import integrate, stats

from fastsurv._types import Array


def quadratic_form(score: Array, covariance: Array) -> tuple[float, int]:
    """U' V⁻ U and the rank of V, from the eigenvalues of the correlation matrix."""
    kept = covariance.diagonal() > 0
    scale = np.sqrt(covariance.diagonal()[kept])
    values, vectors = np.linalg.eigh(covariance[np.ix_(kept, kept)] / np.outer(scale, scale))
    real = values > 1e-11
    return float((((score[kept] / scale) @ vectors[:, real]) ** 2 / values[real]).sum()), int(
        real.sum()
    )


def chi_square(statistic: float, df: int) -> dict[str, Any]:
    pvalue = float(stats.chi2.sf(statistic, df)) if df else 1.0
    if pvalue > 1e-280:
        log_p = math.log(pvalue)
    else:  # integrate the density relative to its value at the statistic
        ratio = integrate.quad(
            lambda u: (1 + u / statistic) ** (df / 2 - 1) * math.exp(-u / 2),
            0,
            2000,
            points=[10, 100],
        )
        log_p = stats.chi2.logpdf(statistic, df) + math.log(ratio[0])
    return {
        "statistic": statistic,
        "df": df,
        "pvalue": pvalue,
        "log10_pvalue": log_p / math.log(10),
    }


def normal(score: float, variance: float, alternative: str) -> dict[str, Any]:
    if not variance > 0:
        return {"statistic": 0.0, "df": 0, "pvalue": 1.0, "log10_pvalue": 0.0, "z": 0.0}
    z = score / math.sqrt(variance)
    if alternative == "two-sided":
        return chi_square(z * z, 1) | {"z": z}
    log_p = stats.norm.logsf(z) if alternative == "greater" else stats.norm.logcdf(z)
    return {
        "statistic": z * z,
        "df": 1,
        "pvalue": math.exp(log_p),
        "log10_pvalue": log_p / math.log(10),
        "z": z,
    }


def score_test(score: Array, covariance: Array, alternative: str = "two-sided") -> dict[str, Any]:
    if score.size == 2:
        return normal(score[1], covariance[1, 1], alternative)
    return chi_square(*quadratic_form(score, covariance)) | {"z": math.nan}


def score_slack(covariance: Array, largest_weight: float = 1) -> dict[str, Any]:
    error = np.sqrt(covariance.diagonal())
    return {
        "score": 1e-8 * error + 1e-12 * largest_weight,
        "covariance": 1e-10 * np.outer(error, error),
    }


def adjusted(pvalues: Any, method: str | None) -> Array:
    m, result = len(pvalues), np.array(pvalues, dtype=float)
    ranking = sorted(range(m), key=lambda i: pvalues[i])
    if method == "bonferroni":
        result = m * result
    elif method == "holm":
        worst = 0.0
        for rank, i in enumerate(ranking):
            result[i] = worst = max(worst, (m - rank) * pvalues[i])
    elif method == "sidak":
        result = stats.binom.sf(0, m, result)  # that any of m independent tests is as extreme
    elif method in ("hochberg", "benjamini-hochberg", "bh"):
        best = 1.0
        for rank, i in reversed(list(enumerate(ranking, 1))):
            factor = m + 1 - rank if method == "hochberg" else m / rank
            result[i] = best = min(best, factor * pvalues[i])
    return np.minimum(result, 1)


WALD = ("estimate", "std_error", "lower", "upper", "z", "pvalue", "log10_pvalue")


def wald(value: float, variance: float, z: float, back: Any = float) -> dict[str, Any]:
    """Limits and a test of 0. ``back`` turns the estimate and limits into their own scale."""
    error, known = math.sqrt(variance), math.isfinite(value) and not math.isnan(variance)
    test = normal(value, variance, "two-sided") if known else dict.fromkeys(WALD, math.nan)
    limits = {"lower": back(value - z * error), "upper": back(value + z * error)}
    return test | limits | {"estimate": back(value), "std_error": error}


def contrasts(own: Any, base: Any, covariance: float, z: float) -> list[dict[str, Any]]:
    """The difference and the ratio of two estimates, each given with its variance."""
    (a, v_a), (b, v_b) = np.array([own, base], float)

    def spread(slope_a: float, slope_b: float) -> float:
        apart = slope_a**2 * v_a + slope_b**2 * v_b
        variance = apart - 2 * slope_a * slope_b * covariance
        return 0.0 if variance < 1e-13 * apart else variance

    with np.errstate(divide="ignore", invalid="ignore"):
        return [wald(a - b, spread(1, 1), z), wald(np.log(a / b), spread(1 / a, 1 / b), z, np.exp)]


def with_test_slack(rows: Any) -> Any:
    """A small standard error has few good digits, and then so has its test."""
    part = np.nan_to_num(rows.slack["std_error"] / np.maximum(rows.std_error, 1e-300))
    part, z = part.clip(0, 1e-5 + 1e5 * rows.rtol), np.nan_to_num(np.abs(rows.z))
    in_logs = part * (z * z + z)
    tests = {"z": part * z + 1e-8, "log10_pvalue": in_logs + 1e-8}
    rows.slack = rows.slack | tests | {"pvalue": np.nan_to_num(rows.pvalue) * in_logs + 1e-300}
    return rows
