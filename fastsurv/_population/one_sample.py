"""The one-sample log-rank test: the deaths observed, against those expected."""

from typing import Any, Unpack

import numpy as np

from fastsurv._dataset import Prepared, table_for
from fastsurv._errors import InputError, check_fraction
from fastsurv._estimators.rates import poisson_limits
from fastsurv._laws import cumulative_hazard
from fastsurv._passes.curves import Curves, curves_of
from fastsurv._population.audits import audit_population
from fastsurv._population.cautions import warn_of_one_sample
from fastsurv._population.cohort import Cohort, in_numbers, unit_is_assumed
from fastsurv._population.matching import Matcher
from fastsurv._population.rate_table import RateTable
from fastsurv._pvalues import Alternative, check_alternative, normal_tail
from fastsurv._request import Options, Request
from fastsurv._results import Result, format_value, result
from fastsurv._trial import (
    check_distribution,
)
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified_by

_NAME, _POISSON = "one_sample_logrank", "it needs a Poisson count of independent events"


@result
class OneSampleResult(Result):
    """A test for each group. With strata, a group is a pair."""

    groups: tuple[Label, ...]
    n: Array
    observed: Array
    expected: Array
    smr: Array
    lower: Array
    upper: Array
    z: Array
    statistic: Array
    pvalue: Array
    log10_pvalue: Array
    alternative: str
    conf_level: float
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        sides = f" ({self.alternative})" * (self.alternative != "two-sided")
        return f"One-sample log-rank test{sides}, {100 * self.conf_level:g}% exact limits"

    def _columns(self) -> Columns:
        names = ("n", "observed", "expected", "smr", "lower", "upper", "statistic", "pvalue")
        return {"group": self.groups, **self._pick(*names)}


@verified_by(audit_population)
def one_sample_logrank(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    rates: RateTable | None = None,
    age: ColumnLike = None,
    date: ColumnLike = None,
    match: Any = None,
    period: Any = None,
    expected: Any = None,
    alternative: Alternative = "two-sided",
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> OneSampleResult:
    """Test whether each group (and stratum) dies as a rate table or a distribution says it would.

    E is the sum of that hazard over the records' time at risk. The standardised mortality ratio is
    O / E, and (O - E)² / E is chi-square on one degree of freedom. The hazard is taken as known.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. With ``expected``, a ``RiskTable`` may stand for
        all three.
    rates, age, date, match, period
        As for ``net_survival``.
    expected : distribution, optional
        In place of those: any that ``Trial`` takes, in the unit of the times. Dates and durations
        count in ``time_unit``, or days.
    alternative : {"two-sided", "greater", "less"}
        "less" tests for fewer events than expected, as a single-arm trial hopes.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``, but for ``sample_weight`` and ``cluster``.

    Returns
    -------
    OneSampleResult
        Per group ``observed``, ``expected``, ``smr`` with exact Poisson limits, and the test.

    References
    ----------
    Breslow (1975), International Statistical Review 43, 45-57.

    Examples
    --------
    >>> import fastsurv as fs
    >>> found = fs.one_sample_logrank([10, 30] * 10, [1, 0] * 10, expected=fs.Exponential(mean=20))
    >>> found.smr, found.statistic
    (array([0.5]), array([5.]))
    """
    check_alternative(alternative)
    check_fraction("conf_level", conf_level)
    given = Request.of(one_sample_logrank, time, event, group, options)
    if (rates is None) == (expected is None):
        raise InputError("give either rates, a RateTable, or expected, a survival distribution")
    if rates is None:
        if any(own is not None for own in (age, date, match, period)):
            raise InputError("age, date, match and period go with rates, not with expected")
        curves, e = _against_distribution(given, expected)
    else:
        request, matcher = Matcher.of(in_numbers(given, period), rates, age, date, match)
        cohort = Cohort.of(_NAME, request, matcher, unit_is_assumed(given))
        cohort.curves.table.refuse(_NAME, sample_weight=_POISSON)
        curves, e = cohort.curves, np.maximum(cohort.expected(), 0)
    labels, observed = curves.labels(), curves.n_events
    warn_of_one_sample(curves, e, alternative)
    divisor = np.where(e > 0, e, np.nan)
    z, (lower, upper) = (observed - e) / np.sqrt(divisor), poisson_limits(observed, conf_level)
    pvalue, log10_pvalue = normal_tail(z, alternative)
    return OneSampleResult(
        groups=labels,
        n=curves.n,
        observed=observed,
        expected=e,
        smr=observed / divisor,
        lower=lower / divisor,
        upper=upper / divisor,
        z=z,
        statistic=z * z,
        pvalue=pvalue,
        log10_pvalue=log10_pvalue,
        alternative=alternative,
        conf_level=conf_level,
        **curves.table.left_out._asdict(),
    )


def _against_distribution(request: Request, law: Any) -> tuple[Curves, Array]:
    check_distribution("expected", law)
    if hasattr(getattr(law, "survival", law), "pmf") and not hasattr(law, "pdf"):
        raise InputError("expected must be a continuous distribution")
    table = table_for(request if isinstance(request.time, Prepared) else in_numbers(request))
    table.refuse(_NAME, sample_weight=_POISSON, cluster=_POISSON)
    if table.unit is not None:
        raise InputError("this table's times are durations; give risk_table a time_unit")
    curves = curves_of(table, request.workers)
    with np.errstate(divide="ignore", over="ignore"):
        hazard = cumulative_hazard(law, np.append(float(table.start), curves.time))
    if not (is_finite := np.isfinite(hazard[1:])).all():
        raise InputError(
            f"by expected nobody survives to {format_value(curves.time[~is_finite].min())}, but a "
            "record does; is it in the unit of the times?"
        )
    steps, firsts = np.diff(hazard), curves.starts[:-1]
    steps[firsts] = hazard[firsts + 1] - hazard[0]
    return curves, np.add.reduceat(curves.at_risk * steps, firsts)
