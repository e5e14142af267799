"""Gray's test of equal cumulative incidence."""

import math
from itertools import compress
from typing import Any, Unpack

import numpy as np

from fastsurv._dataset.competing import competing
from fastsurv._errors import InputError, check_finite_number, warn
from fastsurv._kernels.gray import COMPARED, OVERRUN, TIED
from fastsurv._passes.gray import gray_total, is_indefinite
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._records.choice import shown
from fastsurv._request import CompetingOptions, Request
from fastsurv._results import Result, format_value, result
from fastsurv._stat_tests.cautions import warn_of_skewed
from fastsurv._stat_tests.inference import MIN_EXPECTED, Test, score_test, test_line
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified

MAX_TIED = 0.15
_FINER = ". Use finer times, or compare or time_lost of cumulative_incidence"
_INSTEAD = (
    "its variance is for independent, unweighted records that are all followed from the start. "
    "Use compare or time_lost of cumulative_incidence, or logrank with cause for its hazard"
)


@result
class GrayResult(Result):
    """``observed`` and ``expected`` count the cause's events; ``score`` is their weighted gap."""

    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    z: float
    groups: tuple[Label, ...]
    n: Array
    observed: Array
    expected: Array
    score: Array
    covariance: Array
    cause: Label  # a tuple, if several count as one
    rho: float
    alternative: str
    n_dropped: int
    n_excluded: int
    _is_stratified: bool

    def _title(self) -> str:
        name = "Stratified Gray's test" if self._is_stratified else "Gray's test"
        return f"{name}, cause {format_value(self.cause)}" + f", rho {self.rho:g}" * bool(self.rho)

    def _columns(self) -> Columns:
        per_group = self._pick("n", "observed", "expected", "score")
        return {"group": self.groups, **per_group, "variance": self.covariance.diagonal()}

    def _notes(self) -> list[str]:
        return [test_line(self)]


@verified
def gray_test(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    cause: Any = None,
    rho: float = 0,
    alternative: Alternative = "two-sided",
    **options: Unpack[CompetingOptions],
) -> GrayResult:
    """Test whether two or more groups have the same cumulative incidence of a cause.

    Those who had another cause stay in its risk set, R_k = n_k (1 - F_k(t-)) / S_k(t-). With d
    events of the cause and the pooled incidence F0,

        U_k = Σ (1 - F0(t-))^rho (d_k - d R_k / Σ R)

    and U' V⁻ U is chi-square. It takes no sampling weights, clusters or delayed entry.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, as for ``cumulative_incidence``. A ``RiskTable`` may stand for all three.
    cause : label or list
        The cause to compare, or several that count as one. It is needed if there is a choice.
    rho : float
        Above 0, early differences count for more; below 0, late ones.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher incidence.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    GrayResult
        The test, and per group ``observed``, ``expected`` and ``score``. With two groups, z > 0
        means that the second has more events of the cause than expected.

    References
    ----------
    Gray (1988), Annals of Statistics 16, 1141-1154.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time, cause = [1, 2, 2, 3, 4, 4, 5, 6, 7, 8, 8, 9], [1, 2, 1, 0, 1, 2, 2, 1, 0, 1, 2, 0]
    >>> group = [0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 0, 1]
    >>> round(fs.gray_test(time, cause, group, cause=2).statistic, 4)
    0.0388
    """
    check_finite_number("rho", rho)
    check_alternative(alternative)
    request = Request.of(gray_test, time, event, group, options)
    data, wanted = competing(request, cause)
    table, causes = data.table, data.table.known_causes().labels
    if cause is None and len(causes) > 1:
        raise InputError(
            f"gray_test compares one cause at a time; pass cause as one of {shown(causes)}"
        )
    table.require_groups("gray_test")
    if alternative != "two-sided" and len(table.groups) > 2:
        raise InputError(f"alternative={alternative!r} needs two groups, not {len(table.groups)}")
    _refuse(table)
    is_own = np.isin(np.arange(len(causes)), wanted)
    sums, signs = gray_total(table, is_own, rho, request.workers)
    if is_indefinite(sums.covariance):
        test = Test(math.nan, 0, math.nan, math.nan, math.nan)
        warn(f"so many events tie that Gray's variance is negative, and there is no test{_FINER}")
    else:
        test = score_test(sums.score, sums.covariance, alternative)
        warn_of_ties(signs)
    if signs[OVERRUN]:
        warn(
            "the pooled incidence that Gray's variance rests on passes 1, as it can when groups "
            "differ widely and leave at different times, so the p-value is unreliable; end the "
            "comparison earlier with horizon"
        )
    if test.df and (fewest := sums.expected[sums.expected > 0].min()) < MIN_EXPECTED:
        warn(f"a group expects only {fewest:.2g} events, so the p-value can be far too small")
    if test.df and alternative != "two-sided":
        warn_of_skewed(sums.expected, alternative)
    named = tuple(compress(causes, is_own))
    return GrayResult(
        **test._asdict(),
        **sums._replace(n=sums.n.astype(np.int64))._asdict(),
        groups=table.groups.labels(),
        cause=named[0] if len(named) == 1 else named,
        rho=float(rho),
        alternative=alternative,
        **table.left_out._asdict(),
        _is_stratified=table.strata is not None,
    )


def warn_of_ties(signs: Array) -> None:
    if signs[TIED] > MAX_TIED * signs[COMPARED]:
        warn(
            f"an event ties with {signs[TIED] / signs[COMPARED]:.0%} of those at risk on average, "
            f"and on such coarse times Gray's p-value tends to be too small{_FINER}"
        )


def _refuse(table: Table) -> None:
    """Entries are no obstacle if all are at the start, as when an id's rows join up."""
    table.refuse("gray_test", sample_weight=_INSTEAD, cluster=_INSTEAD)
    if table.has_entry and table.time.max(where=~table.is_exit, initial=0) > table.start:
        table.refuse("gray_test", entry=_INSTEAD)
