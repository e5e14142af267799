"""Grafféo's test of equal net survival."""

from typing import Any, Unpack

import numpy as np

from fastsurv._errors import InputError, warn
from fastsurv._passes.net import TestSums, compared
from fastsurv._population import cautions
from fastsurv._population.audits import audit_population
from fastsurv._population.cohort import Cohort, in_numbers, unit_is_assumed
from fastsurv._population.matching import Matcher
from fastsurv._population.rate_table import RateTable
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._request import Options, Request
from fastsurv._results import Result, result
from fastsurv._stat_tests.inference import score_test, test_line
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified_by

FEW_DEATHS = 10


@result
class NetLogrankResult(Result):
    """``observed`` and ``expected`` count weighted excess deaths; ``score`` is their difference."""

    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float
    groups: tuple[Label, ...]
    n: Array
    n_events: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array
    alternative: str
    n_dropped: int
    n_excluded: int
    _is_stratified: bool
    _is_exact: bool

    def _title(self) -> str:
        name = "Stratified log-rank" if self._is_stratified else "Log-rank"
        return f"{name} test of net survival, on weighted excess deaths"

    def _columns(self) -> Columns:
        per_group = self._pick("n", "n_events", "observed", "expected", "score")
        return {"group": self.groups, **per_group, "variance": self.covariance.diagonal()}

    def _notes(self) -> list[str]:
        return [test_line(self)]


@verified_by(audit_population)
def net_logrank(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    rates: RateTable,
    age: ColumnLike = None,
    date: ColumnLike = None,
    match: Any = None,
    period: Any = None,
    alternative: Alternative = "two-sided",
    **options: Unpack[Options],
) -> NetLogrankResult:
    """Test whether two or more groups have the same net survival.

    With the weights w of ``net_survival``, a group's share p_k of the weight at risk, and its
    excess deaths dE_k = Σ w (dN - rate dt),

        U_k = ∫ (dE_k - p_k Σ dE)        V_kh = Σ over deaths of w² (1[k] - p_k) (1[h] - p_h)

    and U' V⁻ U is chi-square. Groups that differ in age differ in net survival if the excess hazard
    depends on age; to compare like with like, give age bands as ``strata``.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, as for ``net_survival``.
    rates, age, date, match, period
        As for ``net_survival``.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher excess hazard.
    **options
        The data and run options of ``fastsurv.Options``, but for ``cluster``.

    Returns
    -------
    NetLogrankResult
        The test, and per group ``observed``, ``expected`` and ``score``. With two groups, z > 0
        means that the second has the lower net survival.

    References
    ----------
    Grafféo, Castell, Belot and Giorgi (2016), Biometrics 72, 760-769.

    Examples
    --------
    >>> import fastsurv as fs
    >>> rates = fs.RateTable({"age": [0, 70], "rate": [0.02, 0.08]})  # made up
    >>> time, group, age = range(30, 3030, 30), [0, 1] * 50, [60, 80] * 50
    >>> round(fs.net_logrank(time, [1] * 100, group, rates=rates, age=age).z, 2)
    -1.55
    """
    check_alternative(alternative)
    given = Request.of(net_logrank, time, event, group, options)
    request, matcher = Matcher.of(in_numbers(given, period), rates, age, date, match)
    cohort = Cohort.of("net_logrank", request, matcher, unit_is_assumed(given))
    curves, table = cohort.curves, cohort.curves.table
    table.require_groups("net_logrank")
    if alternative != "two-sided" and len(table.groups) > 2:
        raise InputError(f"alternative={alternative!r} needs two groups, not {len(table.groups)}")
    sums, k, heavy = cohort.on_grid(is_weighted=True), len(table.groups), {}
    total = TestSums(np.zeros(k), np.zeros(k), np.zeros((k, k)), np.zeros(k))
    for stratum in range(table.starts.size - 1):
        own = np.flatnonzero(curves.stratum == stratum).tolist()
        weighted, groups = list(map(sums.weighted, own)), curves.group[own]
        for c, rows in zip(own, weighted, strict=True):
            at = curves.rows(c)
            heavy[c] = cautions.heavy_record(rows, sums.moved[at], curves.at_risk[at])
        part = compared(weighted, sums.grid, request.workers)
        for whole, values in zip(total, part, strict=True):
            whole[np.ix_(*[groups] * values.ndim)] += values
    test, labels = (
        score_test(_testable(total), total.covariance, alternative),
        table.groups.labels(),
    )
    cautions.warn_of_swamping(heavy, lambda c: repr(labels[curves.group[c]]), "the test")
    cautions.warn_of_coarse_times(curves)
    if test.df and (fewest := total.events.min()) < FEW_DEATHS:
        warn(
            f"allowing for their weights, a group expects only {fewest:.2g} deaths, and below "
            f"{FEW_DEATHS} the p-value tends to be too small"
        )
    return NetLogrankResult(
        **test._asdict(),
        groups=labels,
        n=table.n_subjects(),
        n_events=table.sizes()[1],
        observed=total.excess,
        expected=total.excess - total.score,
        score=total.score,
        covariance=total.covariance,
        alternative=alternative,
        **table.left_out._asdict(),
        _is_stratified=table.strata is not None,
        _is_exact=sums.is_exact,
    )


def _testable(sums: TestSums) -> Array:
    """The score, centred among the groups that share the risk set of some death.

    One that leaves before the first death has a score from its expected deaths, but no variance.
    """
    if sums.covariance.all():
        return sums.score
    from scipy.sparse.csgraph import connected_components

    sets = connected_components(sums.covariance != 0, directed=False)[1]
    return sums.score - (np.bincount(sets, sums.score) / np.bincount(sets))[sets]
