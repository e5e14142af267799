"""Comparing survival between groups at fixed times."""

import numpy as np

from fastsurv._errors import InputError
from fastsurv._estimators.contrasts import (
    Pairs,
    baseline_index,
    check_partners,
    difference,
    partners,
    ratio,
)
from fastsurv._estimators.steps import Fit, StepCurves
from fastsurv._pvalues import critical_z
from fastsurv._records.values import time_points
from fastsurv._results import Result, Rows, format_value, label_array, result
from fastsurv._stat_tests.cautions import warn_of_few_records
from fastsurv._types import Array, Columns, Label


@result
class SurvivalComparison(Result):
    """``difference`` and ``ratio`` have a row for each other group and time."""

    baseline: Label
    difference: Rows
    ratio: Rows
    conf_level: float

    def _title(self) -> str:
        return f"Survival against {format_value(self.baseline)}, {100 * self.conf_level:g}% limits"

    def _columns(self) -> Columns:
        rows = self.difference._columns()
        columns = {name: rows[name] for name in ("group", "cause", "time") if name in rows}
        for name, own in self._pick("difference", "ratio").items():
            columns[name] = own.estimate
            columns |= {f"{name}_{field}": own[field] for field in ("lower", "upper", "pvalue")}
        return columns

    def _printed(self) -> Columns:
        return {name.replace("difference_", ""): own for name, own in self._columns().items()}


def compare_at(fit: Fit, chosen: Array, read: StepCurves, baseline: Label) -> SurvivalComparison:
    """``read`` is the chosen curves at the times."""
    curves, groups = fit.curves, fit.curves.table.groups.labels()
    if len(groups) < 2 or chosen.size < curves.group.size:
        raise InputError("compare needs the curves of at least two groups")
    base = baseline_index(baseline, groups)
    partner = partners(curves.group, curves.stratum, base)
    others = np.flatnonzero(curves.group != base)
    check_partners(partner, fit.labels, groups[base])
    survival, error = (own.reshape(chosen.size, -1) for own in (read.survival, read.std_error))
    times = read.time[: survival.shape[1]]
    covariance = np.zeros(survival.shape)
    if curves.owners is not None and curves.table.has_owners:
        for j, point in enumerate(time_points("times", times, curves.table.unit)):
            of_logs = curves.total_covariance(1.0 * (curves.time <= point), partner, None)[1]
            covariance[:, j] = of_logs * survival[:, j] * survival[partner, j]
    pairs = Pairs.of(survival, error**2, covariance, others, partner)
    z, labels = critical_z(fit.conf_level), label_array(fit.labels)[others]
    named = {"group": np.repeat(labels, times.size), "time": np.tile(times, others.size)}
    if not curves.is_robust:  # whose own warning has been given
        warn_of_few_records(curves.n, "the limits of a difference or ratio")
    gap, test = difference(pairs, z)
    return SurvivalComparison(
        baseline=groups[base],
        difference=Rows("Differences of survival", named | gap | test),
        ratio=Rows("Ratios of survival (std_error is of the logarithm)", named | ratio(pairs, z)),
        conf_level=fit.conf_level,
    )
