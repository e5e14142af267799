"""Mantel-Haenszel tests for k x 2 tables."""

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._errors import InputError
from fastsurv._kernels.tags import CENSORED, EVENT, tag_of
from fastsurv._passes.sums import standardized, weighted_sums
from fastsurv._pvalues import chi_square_tail, normal_tail
from fastsurv._records.labels import Levels, check_group_count
from fastsurv._results import Result, chi_square_line, result
from fastsurv._stat_tests.inference import Scores, score_test, trend_scores, trend_sums
from fastsurv._tabulation.table import NONE, Table, starts_of
from fastsurv._types import Array, Columns
from fastsurv._verify.twins import verified


@result
class MantelHaenszelResult(Result):
    """``statistic`` tests general association. Pearson's is of all the tables added together."""

    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float
    n: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array
    trend_z: float
    trend_statistic: float
    trend_pvalue: float
    pearson_statistic: float
    pearson_df: int
    pearson_pvalue: float

    def _title(self) -> str:
        return "Mantel-Haenszel test"

    def _columns(self) -> Columns:
        return {"row": np.arange(self.n.size), **self._pick("n", "observed", "expected")}

    def _notes(self) -> list[str]:
        tests = {
            "general association": (self.statistic, self.df, self.pvalue, self.log10_pvalue),
            "trend": (self.trend_statistic, min(self.df, 1), self.trend_pvalue, None),
            "Pearson": (self.pearson_statistic, self.pearson_df, self.pearson_pvalue, None),
        }
        return [f"{name}: {chi_square_line(*test)}" for name, test in tests.items()]


@verified
def mantel_haenszel(
    tables: ArrayLike, *, scores: Scores = None, verify: bool | None = None
) -> MantelHaenszelResult:
    """Test one k x 2 table, or a stack of them, with no continuity correction.

    Parameters
    ----------
    tables : array_like of shape (k, 2) or (tables, k, 2)
        Each row is a group's events and non-events.
    scores : list, optional
        The rows' scores for the trend test; by default 0, 1, 2, ...
    verify : bool, optional
        Recompute with ``fastsurv.reference``.

    Returns
    -------
    MantelHaenszelResult
        The test of general association, with the ``trend_`` and ``pearson_`` fields.

    References
    ----------
    Mantel and Haenszel (1959), Journal of the National Cancer Institute 22, 719-748.

    Examples
    --------
    >>> import fastsurv as fs
    >>> round(fs.mantel_haenszel([[8, 42], [2, 48]]).statistic, 2)
    3.96
    """
    counts = _counts(tables)
    k = counts.shape[1]
    rows = Levels(np.arange(k))
    # A table is a stratum in which everything happens at one time.
    stratum, group, column = np.nonzero(counts)
    tag = tag_of(group, np.where(column == 0, EVENT, CENSORED)).astype(np.int32)
    starts = np.unique(starts_of(stratum, 1))
    table = Table(np.zeros(tag.size), tag, starts, counts[stratum, group, column], NONE, NONE, rows)
    sums = weighted_sums(table, "logrank", 1)
    trend_z = float(
        standardized(*trend_sums(trend_scores(scores, rows), sums.score, sums.covariance))
    )
    margins = counts.sum(axis=0)[sums.n > 0]
    pearson, pearson_df = 0.0, (len(margins) - 1) * bool(margins.sum(axis=0).all())
    if pearson_df:
        fitted = np.outer(margins.sum(axis=1), margins.sum(axis=0)) / margins.sum()
        pearson = float(((margins - fitted) ** 2 / fitted).sum())
    return MantelHaenszelResult(
        **score_test(sums.score, sums.covariance)._asdict(),
        **sums._asdict(),
        trend_z=trend_z,
        trend_statistic=trend_z**2,
        trend_pvalue=float(normal_tail(trend_z, "two-sided")[0]),
        pearson_statistic=pearson,
        pearson_df=pearson_df,
        pearson_pvalue=chi_square_tail(pearson, pearson_df)[0],
    )


def _counts(tables: ArrayLike) -> Array:
    try:
        counts = np.ma.filled(np.ma.asarray(tables, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("tables must be numbers, with the same k rows in every table") from error
    if counts.ndim not in (2, 3) or counts.shape[-1] != 2 or counts.shape[-2] < 2:
        raise InputError(
            f"tables must have shape (k, 2) or (tables, k, 2) with k ≥ 2, not {counts.shape}; "
            "each row is a group's (events, non-events)"
        )
    bad = ~((counts >= 0) & (counts < 2**53) & (counts == np.floor(counts)))
    if bad.any():
        where = np.argwhere(bad)[0].tolist()
        raise InputError(f"tables{where} is {counts[bad][0]}, but counts are whole and at least 0")
    if not counts.any():
        raise InputError("the tables are empty")
    check_group_count(counts.shape[-2], "tables")
    return np.asarray(counts).reshape(-1, *counts.shape[-2:])
