"""Hazard ratios between groups, and a test of their constancy."""

from typing import Literal, Unpack

import numpy as np

from fastsurv._dataset import source_for
from fastsurv._errors import check_choice, warn
from fastsurv._estimators.contrasts import baseline_index, hazard_ratios
from fastsurv._passes.cox import CoxFit, cox_residuals, fit_cox
from fastsurv._passes.pooled import Pooled, pool
from fastsurv._passes.sandwich import spread_of
from fastsurv._passes.scores import dots
from fastsurv._passes.second import Source
from fastsurv._pvalues import chi_square_tail, chi_square_test, critical_z, normal_tail
from fastsurv._request import Options, Request
from fastsurv._results import Result, chi_square_line, format_value, result
from fastsurv._stat_tests.cautions import (
    warn_of_few_owners,
)
from fastsurv._stat_tests.inference import warn_no_information
from fastsurv._stat_tests.proportional import drift_tests, quadratic_form, survival_clock
from fastsurv._stat_tests.variances import ROBUST, variance_type
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified


@result
class HazardRatioResult(Result):
    """``groups`` are the others than ``baseline``. ``std_error`` is of the logarithm.

    ``z`` and ``wald_pvalue`` test each ratio. ``statistic`` tests them all: it is the likelihood
    ratio, or with a robust variance the score test. The ``ph_`` fields test proportional hazards.
    """

    groups: tuple[Label, ...]
    baseline: Label
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    z: Array
    wald_pvalue: Array
    statistic: float
    df: int
    pvalue: float
    log10_pvalue: float
    ph_statistic: float
    ph_df: int
    ph_pvalue: float
    ties: str
    variance_type: str
    conf_level: float
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        details = f"{self.ties.title()} ties, {100 * self.conf_level:g}% limits"
        details += ", robust variance" * (self.variance_type == ROBUST)
        return f"Hazard ratio against {format_value(self.baseline)} ({details})"

    def _columns(self) -> Columns:
        return {
            "group": self.groups,
            **self._pick("estimate", "lower", "upper", "std_error", "wald_pvalue"),
        }

    def _printed(self) -> Columns:
        return {name: v for name, v in self._columns().items() if name != "std_error"}

    def _notes(self) -> list[str]:
        ratio = chi_square_line(self.statistic, self.df, self.pvalue, self.log10_pvalue)
        constancy = chi_square_line(self.ph_statistic, self.ph_df, self.ph_pvalue, None)
        name = "robust score test" if self.variance_type == ROBUST else "likelihood ratio"
        return [f"{name}: {ratio}", f"proportional hazards: {constancy}"]


@verified
def hazard_ratio(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    ties: Literal["efron", "breslow"] = "efron",
    baseline: Label = None,
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> HazardRatioResult:
    """The Cox model on group indicators: each group's hazard over the baseline's.

    If the likelihood has no finite maximum the estimate is 0 or infinity, with limits 0 and
    infinity; the likelihood-ratio test still holds. Proportional hazards is tested by the score for
    a log ratio that is linear in the pooled 1 - S(t-), as R's ``cox.zph`` does.

    If sampling weights vary, ``cluster`` is given, or an ``id`` has several events, the errors are
    robust, and so are both tests: the score test replaces the likelihood ratio.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    ties : {"efron", "breslow"}
        The partial likelihood of tied events.
    baseline : label, optional
        The group to compare with; by default the first.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    HazardRatioResult
        Each other group's ``estimate`` with Wald limits and ``wald_pvalue``, and the two tests.

    References
    ----------
    Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.hazard_ratio([1, 3, 2, 4], [1] * 4, [0, 0, 1, 1]).estimate.round(3)
    array([0.39])
    """
    check_choice("ties", ties, ("efron", "breslow"))
    z = critical_z(conf_level)
    request = Request.of(hazard_ratio, time, event, group, options)
    table = (source := source_for(request)).table
    table.require_groups("hazard_ratio")
    labels, is_robust = table.groups.labels(), variance_type(table, "auto") == ROBUST
    base = baseline_index(baseline, labels)
    fit = fit_cox(table, base, ties == "efron", request.workers)
    rows = pool(table, request.workers, fit.likelihood.chunks)
    clock, overall, spread = (
        _clock(rows, request.workers),
        (2 * fit.maximum.log_ratio, fit.df),
        None,
    )
    if is_robust:
        overall, spread = _robust(source, fit, rows, clock)
    others, m = np.arange(len(labels)) != base, fit.free.size
    beta = fit.log_hazard_ratio[others]
    std_error = fit.std_error(None if spread is None else spread[:m, :m])[others]
    finite = np.isfinite(beta)
    if not fit.df:
        warn_no_information()
    elif not finite.all():
        warn(
            "a hazard ratio is 0, infinite or undefined, because one group has no event while "
            "another is at risk; the test of all the groups is still valid"
        )
    ph_statistic, ph_df = _proportional_hazards(fit, rows, clock, spread)
    ratios = hazard_ratios(beta, std_error, z)
    return HazardRatioResult(
        groups=labels[:base] + labels[base + 1 :],
        baseline=labels[base],
        estimate=ratios.estimate,
        std_error=std_error,
        lower=ratios.lower,
        upper=ratios.upper,
        z=ratios.z,
        wald_pvalue=normal_tail(ratios.z, "two-sided")[0],
        **chi_square_test(max(overall[0], 0.0), overall[1]),
        ph_statistic=ph_statistic,
        ph_df=ph_df,
        ph_pvalue=chi_square_tail(ph_statistic, ph_df)[0],
        ties=ties,
        variance_type=ROBUST if is_robust else "model",
        conf_level=conf_level,
        **table.left_out._asdict(),
    )


def _clock(rows: Pooled, workers: int | None) -> Array:
    clock = survival_clock(rows, None, workers)
    # The test is the same for S as for 1 - S. Centred, its sums do not cancel.
    clock -= dots(clock, rows.events, NONE, np.array([0, clock.size])) / max(rows.events.sum(), 1)
    return clock


def _robust(
    source: Source, fit: CoxFit, rows: Pooled, clock: Array
) -> tuple[tuple[float, int], Array]:
    """The score test of no effect; and the covariance of the fit's scores, plain and timed."""
    tested = np.delete(np.arange(fit.beta.size), fit.maximum.information.diagonal().argmax())
    terms, m = cox_residuals(fit, rows, clock, tested), tested.size
    covariance, owners = spread_of(source, rows, terms, fit.likelihood.workers)
    warn_of_few_owners(owners, rows.table, is_joint=True)
    return quadratic_form(fit.null_score[tested], covariance[:m, :m]), covariance[m:, m:]


def _proportional_hazards(
    fit: CoxFit, rows: Pooled, clock: Array, spread: Array | None
) -> tuple[float, int]:
    if not fit.free.size:
        return 0.0, 0
    scaled = fit.likelihood.at(fit.beta, rows, clock)
    information = scaled.information[:, fit.free[:, None], fit.free]
    return drift_tests(scaled.score[1, fit.free], information, spread, [slice(None)])[0]
