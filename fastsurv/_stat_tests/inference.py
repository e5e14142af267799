"""From a score and its covariance to a test."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, warn
from fastsurv._passes.sums import chi_squares, standardized
from fastsurv._pvalues import chi_square_tail, normal_tail
from fastsurv._records.labels import Levels
from fastsurv._results import chi_square_line, format_pvalue
from fastsurv._types import Array

MIN_EXPECTED = 1.0  # with fewer events expected in a group, the chi-square tail is unreliable


Scores = Any  # a number per group: a list in their order, or a mapping from their labels


class Test(NamedTuple):
    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float  # NaN for more than two groups


def warn_no_information() -> None:
    warn(
        "the data hold no information on a difference between the groups (no events, or none "
        "while two groups were at risk and could have differed), so df = 0 and p = 1"
    )


def normal_test(score: float, variance: float, alternative: str) -> Test:
    if not variance > 0:
        warn_no_information()
        return Test(0.0, 0, 1.0, 0.0, 0.0)
    z = score / math.sqrt(variance)
    pvalue, log10_pvalue = normal_tail(z, alternative)
    return Test(z * z, 1, float(pvalue), float(log10_pvalue), z)


def score_test(score: Array, covariance: Array, alternative: str = "two-sided") -> Test:
    if score.size == 2:
        return normal_test(score.item(1), covariance.item(1, 1), alternative)
    statistic, df = (value.item() for value in chi_squares(score[None], covariance[None]))
    if not df:
        warn_no_information()
    return Test(statistic, df, *chi_square_tail(statistic, df), math.nan)


def score_tests(score: Array, covariance: Array, alternative: str) -> tuple[Array, ...]:
    """The fields of ``Test`` for a stack of scores and covariances, with no warnings."""
    statistic, df = chi_squares(score, covariance)
    if score.shape[1] != 2:
        return statistic, df, *chi_square_tail(statistic, df), np.full(df.size, np.nan)
    z = standardized(score[:, 1], covariance[:, 1, 1])
    pvalue, log10_pvalue = normal_tail(z, alternative)
    return statistic, df, np.where(df, pvalue, 1.0), np.where(df, log10_pvalue, 0.0), z


def trend_sums(scores: Array, score: Array, covariance: Array) -> tuple[Array, Array]:
    """s'U and s'Vs, from differences of the scores so that a large offset cannot cancel."""
    gaps = scores[:, None] - scores
    return score @ (scores - scores.mean()), -0.5 * (covariance * gaps**2).sum(axis=(-2, -1))


def trend_scores(scores: Scores, groups: Levels) -> Array:
    labels = groups.labels()
    if scores is None and groups.order.is_ordered:
        scores = range(1, len(labels) + 1)
    elif scores is None:
        if not all(isinstance(label, Real) for label in labels):
            raise InputError(
                f"the groups {labels[:5]} have no order of their own; pass scores, such as a dict "
                "from label to score, or make group an ordered categorical"
            )
        scores = labels
    elif isinstance(scores, Mapping) or hasattr(scores, "keys"):
        if absent := [label for label in labels if label not in scores]:
            raise InputError(f"scores has no entry for the group {absent[0]!r}")
        scores = [scores[label] for label in labels]
    values = np.array(scores)
    if values.shape != (len(labels),) or values.dtype.kind not in "biuf":
        raise InputError(f"scores must hold one number for each of the groups {labels[:10]}")
    if not np.isfinite(values).all() or (values == values[0]).all():
        raise InputError(f"scores must be finite and not all equal, but are {values}")
    return values.astype(np.float64)


def z_line(z: float, pvalue: float, log10_pvalue: float | None, alternative: str) -> str:
    return f"z = {z:.6g}, p = {format_pvalue(pvalue, log10_pvalue)} ({alternative})"


def test_line(test: Any) -> str:
    if test.alternative != "two-sided":
        return z_line(test.z, test.pvalue, test.log10_pvalue, test.alternative)
    return chi_square_line(test.statistic, test.df, test.pvalue, test.log10_pvalue)


def warn_if_sparse(expected: list[float]) -> None:
    fewest = min(expected) or min((value for value in expected if value > 0), default=MIN_EXPECTED)
    if fewest < MIN_EXPECTED:
        warn(
            f"expected counts are tiny (a group expects {fewest:.2g} events), so the chi-square "
            "p-value can be far too small; permutation_test does not rely on large counts"
        )
