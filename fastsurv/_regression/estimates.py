"""From a fit's columns to the coefficients that were asked for, and their tests."""

import math
from typing import Any

import numpy as np
from scipy import special

from fastsurv._estimators.contrasts import hazard_ratios
from fastsurv._kernels.regression import newton
from fastsurv._passes.regression.routes import Route
from fastsurv._pvalues import chi_square_tail, normal_tail
from fastsurv._regression.fitting import Fit, null_spread, without_round_off
from fastsurv._results import Rows
from fastsurv._sources.column import object_array
from fastsurv._stat_tests.proportional import quadratic_form
from fastsurv._types import Array

_MOVING = 1e-2  # a last step this long shows which way an infinite coefficient lies


def coefficients(fit: Fit, z: float) -> dict[str, Any]:
    terms, vectors = fit.study.terms, fit.maximum.search.vectors
    units = terms.units(fit.study.scales.factor)
    coef, covariance = terms.contrasts(fit.beta) * units, contrasted(fit, fit.covariance)
    std_error = np.sqrt(abs(covariance.diagonal())) * units
    covariance = np.einsum("ab,a,b->ab", covariance, units, units)  # which is silent on overflow
    if not fit.is_regular:
        is_stalled = fit.maximum.verdict == newton.STALLED
        is_far = is_stalled or fit.maximum.is_noisy  # so that its last step shows nothing
        heading = coef if is_far else terms.contrasts(vectors[newton.STEP])
        is_clear = np.abs(heading) * vectors[newton.REACH, terms.own] > _MOVING * fit.length
        ends = np.where(is_clear | is_far, np.copysign(np.inf, heading), np.nan)
        unknown = fit.aliased | fit.unbounded | is_stalled
        coef = np.where(fit.unbounded, ends, np.where(unknown, np.nan, coef))
        std_error = np.where(fit.unbounded, np.inf, np.where(unknown, np.nan, std_error))
        covariance = np.where(unknown | unknown[:, None], np.nan, covariance)
    ratios = hazard_ratios(coef, std_error, z)
    pvalue, log10_pvalue = normal_tail(ratios.z, "two-sided")
    return {
        "names": terms.names,
        "coef": coef,
        "std_error": std_error,
        "hazard_ratio": ratios.estimate,
        "lower": ratios.lower,
        "upper": ratios.upper,
        "z": ratios.z,
        "pvalue": pvalue,
        "log10_pvalue": log10_pvalue,
        "covariance": covariance,
    }


def contrasted(fit: Fit, covariance: Array) -> Array:
    contrasts = fit.study.terms.contrasts
    return contrasts(contrasts(covariance).T)


def overall_tests(fit: Fit) -> dict[str, Any]:
    """The likelihood ratio has no chi-square law where the variance must be robust."""
    (vectors, figures, *_), is_robust = fit.maximum.search, fit.study.is_robust
    _, _, null, highest, _, _, wald, _ = figures.tolist()
    df = wald_df = int(np.count_nonzero(vectors[newton.FREE]))
    if is_robust or not fit.is_regular or fit.study.terms.firsts.size > 1:
        wald, wald_df = _wald(fit, ~fit.aliased)
    ratio = max(2 * (highest - null), 0.0)
    return {
        "loglik": highest,
        "null_loglik": null,
        "df": df,
        "lr_statistic": ratio,
        "lr_pvalue": math.nan if is_robust else _tail(ratio, df),
        "wald_statistic": wald,
        "wald_pvalue": _tail(wald, wald_df),
    }


def _tail(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else 1.0


def score_test(fit: Fit, route: Route) -> tuple[float, float]:
    vectors, figures, *_ = fit.maximum.search
    statistic, df = figures.item(newton.NULL_GAIN), int(np.count_nonzero(vectors[newton.FREE]))
    if fit.study.is_robust and df:
        free = np.flatnonzero(fit.maximum.free)
        spread = null_spread(route, fit.study.terms.columns().null)[np.ix_(free, free)]
        statistic, df = quadratic_form(
            vectors[newton.NULL_SCORE, free],
            without_round_off(spread, 1 / vectors[newton.NULL_VARIANCE, free]),
        )
    return statistic, _tail(statistic, df)


def _wald(fit: Fit, chosen: Array) -> tuple[float, int]:
    if fit.maximum.verdict == newton.STALLED or (fit.unbounded & chosen).any():
        return math.nan, int(np.count_nonzero(chosen))
    if not chosen.any():
        return 0.0, 0
    covariance = contrasted(fit, fit.covariance)[np.ix_(chosen, chosen)]
    return quadratic_form(fit.study.terms.contrasts(fit.beta)[chosen], covariance)


def joint_tests(fit: Fit) -> Rows:
    terms, covariance = fit.study.terms, contrasted(fit, fit.covariance)
    beta, found = terms.contrasts(fit.beta), []
    for i in range(len(terms.terms)):
        own = np.flatnonzero((terms.term == i) & ~fit.aliased)
        if fit.maximum.verdict == newton.STALLED or fit.unbounded[own].any():
            found.append((math.nan, own.size))
        else:
            found.append(
                quadratic_form(beta[own], covariance[np.ix_(own, own)]) if own.size else (0, 0)
            )
    statistic, df = np.array(found, float).T
    columns = {"covariate": object_array([own.name for own in terms.terms]), "statistic": statistic}
    columns |= {"df": df.astype(np.int64), "pvalue": chi_square_tail(statistic, df)[0]}
    return Rows("Wald test of each covariate", columns)
