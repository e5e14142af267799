"""Restricted mean survival time, and contrasts between groups."""

import math
from typing import Unpack

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import InputError
from fastsurv._estimators.contrasts import (
    Pairs,
    baseline_index,
    contrast_line,
    difference,
    in_unit,
    interval,
    ratio,
)
from fastsurv._passes.curves import Curves, curves_with_variance
from fastsurv._pvalues import critical_z
from fastsurv._records.values import time_point, with_unit
from fastsurv._request import Options, Request
from fastsurv._results import Result, Rows, format_value, label_array, result
from fastsurv._stat_tests.cautions import warn_of_curves
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, ColumnLike, Columns, Label, TimeLike
from fastsurv._verify.twins import verified


@result
class RmstResult(Result):
    """``difference`` and ``ratio`` set each other group against ``baseline``, a row for each."""

    groups: tuple[Label, ...]
    n: Array
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    tau: TimeLike
    baseline: Label
    difference: Rows
    ratio: Rows
    conf_level: float
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        return f"Restricted mean survival time to {format_value(self.tau)}"

    def _columns(self) -> Columns:
        return {"group": self.groups, **self._pick("n", "estimate", "std_error", "lower", "upper")}

    def _notes(self) -> list[str]:
        return [
            contrast_line(
                f"{format_value(rows.group[i])} {sign} {format_value(self.baseline)}",
                rows,
                i,
                self.conf_level,
            )
            for sign, rows in (("-", self.difference), ("/", self.ratio))
            for i in range(len(rows))
        ]


def known_until(curves: Curves, survival: Array) -> Array:
    """Per curve, the end of follow-up; or infinity if the curve has reached 0."""
    return np.where(survival[curves.starts[1:] - 1] > 0, curves.last_time, np.inf)


def resolve_tau(
    tau: TimeLike, curves: Curves, survival: Array, chosen: Array | slice = slice(None)
) -> float:
    ends = curves.last_time[chosen], known_until(curves, survival)[chosen]
    return tau_within(tau, curves.table, *ends)


def tau_within(tau: TimeLike, table: Table, last_time: Array, known_until: Array) -> float:
    if tau is None:
        return float(last_time.min())
    limit, known = float(time_point("tau", tau, table.unit)), known_until.min()
    if not 0 < limit < math.inf:
        raise InputError(f"tau must be finite and above 0, not {tau!r}")
    if limit <= table.start:
        raise InputError(f"tau = {tau} must be later than start_time, as both count from 0")
    if limit > known:
        end = format_value(with_unit(np.array([known]), table.unit)[0])
        raise InputError(f"tau = {tau} is past the end of a group's follow-up, at {end}")
    return limit


@verified
def rmst(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    tau: TimeLike = None,
    baseline: Label = None,
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> RmstResult:
    """The area under each Kaplan-Meier curve from 0 to ``tau``.

    Its variance is Σ A² d / (n (n - d)), with A the area after each event time; with weights or
    clusters, the infinitesimal jackknife's. With ``start_time`` the area still starts at 0.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    tau : time, optional
        By default the shortest follow-up of any group.
    baseline : label, optional
        The group to compare with; by default the first.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    RmstResult
        Each group's ``estimate``, and its ``difference`` from and ``ratio`` to the baseline's.

    References
    ----------
    Klein and Moeschberger (2003), Survival Analysis, 2nd ed., Springer, section 4.5.

    Examples
    --------
    >>> import fastsurv as fs
    >>> result = fs.rmst([1, 2, 3, 4], [1, 1, 1, 1], tau=4)
    >>> result.estimate, result.std_error**2
    (array([2.5]), array([0.3125]))
    """
    z = critical_z(conf_level)
    request = Request.of(rmst, time, event, group, options)
    table = (data := Dataset(request)).table
    table.refuse("rmst", strata="analyse each stratum apart, or use table.without_strata()")
    curves = curves_with_variance(data, request.workers)
    labels = curves.labels()
    base = baseline_index(baseline, labels)
    survival, _ = curves.greenwood(request.workers)
    limit = resolve_tau(tau, curves, survival)
    warn_of_curves(curves, request.workers, "the limits of a restricted mean")
    later, mean = curves.areas(survival, np.full(len(labels), limit))
    partner, others = np.full(len(labels), base), np.flatnonzero(np.arange(len(labels)) != base)
    variance, covariance = curves.total_covariance(later, partner, request.workers)
    pairs = Pairs.of(mean, variance, covariance, others, partner)
    named = {"group": label_array(labels)[others]}
    gap, test = difference(pairs, z)
    return RmstResult(
        groups=labels,
        n=curves.n,
        **in_unit(interval(mean, variance, z), table.unit),
        tau=limit if table.unit is None else with_unit(np.array([limit]), table.unit)[0],
        baseline=labels[base],
        difference=Rows("Differences of restricted means", named | in_unit(gap, table.unit) | test),
        ratio=Rows(
            "Ratios of restricted means (std_error is of the logarithm)", named | ratio(pairs, z)
        ),
        conf_level=conf_level,
        n_dropped=table.left_out.n_dropped,
        n_excluded=table.left_out.n_excluded,
    )
