"""The log-rank test and its weighted and stratified forms."""

from typing import Unpack

import numpy as np

from fastsurv._dataset import source_for
from fastsurv._passes.pooled import Pooled, Terms, event_terms, pool
from fastsurv._passes.robust import sampled
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._records.values import with_unit
from fastsurv._request import Options, Request
from fastsurv._results import Result, filled, label_array, result
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.cautions import warn_of_skew
from fastsurv._stat_tests.inference import (
    Scores,
    normal_test,
    score_test,
    test_line,
    trend_scores,
    trend_sums,
    warn_if_sparse,
    z_line,
)
from fastsurv._stat_tests.short import short_test
from fastsurv._stat_tests.variances import (
    ROBUST,
    Variance,
    check_variance,
    logrank_sums,
    variance_note,
    variance_type,
)
from fastsurv._tabulation.table import Table, segment_of
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified

_PLAIN = "logrank", "two-sided", "auto"


@result
class LogrankResult(Result):
    """``observed`` and ``expected`` count events; ``score`` is their difference, weighted by w."""

    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float
    approximate_statistic: float
    groups: tuple[Label, ...]
    n: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array
    weight: str
    alternative: str
    variance_type: str
    n_dropped: int
    n_excluded: int
    _table: Table
    _weight: Weight | Array  # a callable is replaced by its values, so that the result pickles

    def terms(self) -> "EventTerms":
        """The textbook table: what each event time adds to the sums.

        A robust variance is no sum over event times, so ``variance`` here is never robust.
        """
        table, known = self._table, self._weight
        rows, strata = pool(table, None), (None,) if table.strata is None else table.strata.labels()
        parts = zip(Terms._fields, zip(*event_terms(rows, None), strict=True), strict=True)
        terms = EventTerms(
            groups=self.groups,
            stratum=label_array(strata)[segment_of(rows.starts)],
            time=with_unit(rows.time, table.unit),
            weight=known
            if isinstance(known, np.ndarray)
            else _values(rows, known, self.variance_type),
            **{name: np.hstack(own).T for name, own in parts},
        )
        return self._checked(terms, "terms")

    def _title(self) -> str:
        name = "Log-rank test" if self._table.strata is None else "Stratified log-rank test"
        name = name if self.weight == "logrank" else f"{name}, weight {self.weight}"
        return name + variance_note(self.variance_type)

    def _columns(self) -> Columns:
        per_group = self._pick("n", "observed", "expected", "score")
        return {"group": self.groups, **per_group, "variance": self.covariance.diagonal()}

    def _notes(self) -> list[str]:
        return [test_line(self)]


@result
class EventTerms(Result):
    """A row per event time. The last four fields have a column per group, and are unweighted."""

    groups: tuple[Label, ...]
    stratum: Array
    time: Array
    weight: Array
    at_risk: Array
    events: Array
    expected: Array
    variance: Array

    def __len__(self) -> int:
        return self.time.size

    def _title(self) -> str:
        return "Terms of the log-rank test"

    def _columns(self) -> Columns:
        stratified = self.stratum.size and self.stratum[0] is not None
        columns = self._pick(*(["stratum"] if stratified else []), "time", "weight")
        distinct = len(set(map(str, self.groups))) == len(self.groups)
        for name in ("at_risk", "events", "expected", "variance"):
            for label, column in zip(self.groups, getattr(self, name).T, strict=True):
                columns[f"{name}[{label if distinct else repr(label)}]"] = column
        return columns


@verified
def logrank(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    variance: Variance = "auto",
    **options: Unpack[Options],
) -> LogrankResult:
    """Test whether two or more groups have the same hazard.

    At each event time, with n at risk, d events, shares p_k = n_k / n and weight w,

        U_k = Σ w (d_k - d p_k)        V_kh = Σ w² d (n-d)/(n-1) p_k (1[k=h] - p_h)

    and the statistic U' V⁻ U is chi-square on rank(V) degrees of freedom. The robust V instead adds
    up the records' score residuals by cluster, and sums their squares.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    variance : {"auto", "robust", "xie-liu"}
        "auto" is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
        events, and otherwise hypergeometric.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    LogrankResult
        The test, and per group ``observed``, ``expected`` and ``score``. With two groups, z > 0
        means that the second has more events than expected.

    References
    ----------
    Mantel (1966), Cancer Chemotherapy Reports 50, 163-170.
    Lin and Wei (1989), Journal of the American Statistical Association 84, 1074-1078.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time = [15, 18, 19, 19, 20, 16, 18, 20, 23, 24]  # Lee's ten patients
    >>> event, group = [1, 1, 1, 1, 1, 0, 0, 0, 1, 0], [0] * 5 + [1] * 5
    >>> round(fs.logrank(time, event, group).statistic, 3)
    6.954
    """
    is_plain = not options and type(weight) is str and (weight, alternative, variance) == _PLAIN
    if is_plain and (fields := short_test(time, event, group)):
        return filled(LogrankResult, fields)
    name = weight_name(weight)
    check_variance(variance)
    request = Request.of(logrank, time, event, group, options)
    table = (source := source_for(request)).table
    kind = variance_type(table, variance)
    table.require_groups("logrank")
    check_alternative(alternative, table.groups.values.size)
    sums = logrank_sums(source, weight, kind, request.workers)
    test = score_test(sums.score, sums.covariance, alternative)
    observed, expected = sums.observed.tolist(), sums.expected.tolist()
    if test.df:
        warn_if_sparse(expected)
        warn_of_skew(table, alternative)
    parts = [(o - e) ** 2 / e for o, e in zip(observed, expected, strict=True) if e]
    return LogrankResult(
        statistic=test.statistic,
        df=test.df,
        pvalue=test.pvalue,
        log10_pvalue=test.log10_pvalue,
        z=test.z,
        n=sums.n,
        observed=sums.observed,
        expected=sums.expected,
        score=sums.score,
        covariance=sums.covariance,
        approximate_statistic=float(sum(parts)),
        groups=table.groups.labels(),
        weight=name,
        alternative=alternative,
        variance_type=kind,
        n_dropped=table.left_out.n_dropped,
        n_excluded=table.left_out.n_excluded,
        _table=table,
        _weight=_values(pool(table, request.workers), weight, kind) if callable(weight) else weight,
    )


def _values(rows: Pooled, weight: Weight, kind: str) -> Array:
    return weights_at(sampled(rows, None) if kind == ROBUST else rows, weight)


@result
class TrendResult(Result):
    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float
    groups: tuple[Label, ...]
    scores: Array
    n: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array
    weight: str
    alternative: str
    variance_type: str
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        return f"Test for trend, weight {self.weight}{variance_note(self.variance_type)}"

    def _columns(self) -> Columns:
        return {"group": self.groups, **self._pick("scores", "n", "observed", "expected")}

    def _notes(self) -> list[str]:
        return [z_line(self.z, self.pvalue, self.log10_pvalue, self.alternative)]


@verified
def trend_test(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    scores: Scores = None,
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    variance: Variance = "auto",
    **options: Unpack[Options],
) -> TrendResult:
    """Test whether the hazard rises or falls across ordered groups: z = s'U / √(s'Vs).

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    scores : list or mapping, optional
        The scores s, in the order of the groups or by label. By default an ordered categorical
        scores 1, 2, ... and numeric labels score their own values.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that higher scores have the higher hazard.
    variance : {"auto", "robust", "xie-liu"}
        "auto" is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
        events, and otherwise hypergeometric.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    TrendResult
        The test. z > 0 means that higher scores have more events.

    References
    ----------
    Tarone (1975), Biometrika 62, 679-682.

    Examples
    --------
    >>> import fastsurv as fs
    >>> round(fs.trend_test([6, 5, 4, 3, 2, 1], [1] * 6, [0, 0, 1, 1, 2, 2]).z, 2)
    2.58
    """
    check_alternative(alternative)
    check_variance(variance)
    request = Request.of(trend_test, time, event, group, options)
    table = (source := source_for(request)).table
    kind = variance_type(table, variance)
    table.require_groups("trend_test")
    values = trend_scores(scores, table.groups)
    sums = logrank_sums(source, weight, kind, request.workers)
    warn_of_skew(table, alternative, values)
    score, spread = trend_sums(values, sums.score, sums.covariance)
    return TrendResult(
        **normal_test(float(score), float(spread), alternative)._asdict(),
        groups=table.groups.labels(),
        scores=values,
        **sums._asdict(),
        weight=weight_name(weight),
        alternative=alternative,
        variance_type=kind,
        **table.left_out._asdict(),
    )
