"""The Kaplan-Meier estimator and what is read from it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import InputError, check_choice, check_fraction, warn
from fastsurv._estimators.bands import bands_of
from fastsurv._estimators.fixed_times import SurvivalComparison, compare_at
from fastsurv._estimators.limits import (
    CONF_TYPES,
    pointwise_limits,
)
from fastsurv._estimators.quantiles import RULES, density_std_error
from fastsurv._estimators.rmst import resolve_tau
from fastsurv._estimators.steps import Fit, StepCurves
from fastsurv._kernels.curves import quantile_time
from fastsurv._passes.curves import curves_with_variance
from fastsurv._plots.options import Look, PlotOptions
from fastsurv._plots.show import show
from fastsurv._pvalues import critical_z
from fastsurv._records.values import time_points, with_unit
from fastsurv._request import Options, Request
from fastsurv._results import Rows, format_value, label_array, result
from fastsurv._stat_tests.cautions import warn_of_curves, warn_of_thin_curves
from fastsurv._types import Array, Axes, ColumnLike, Columns, Label, TimeLike
from fastsurv._verify.twins import verified

_FEW_EVENTS = 25


@result
class KaplanMeier(StepCurves):
    """``std_error``, ``lower`` and ``upper`` are NaN where the curve has reached 0."""

    def quantile(
        self,
        p: float | Sequence[float] = 0.5,
        *,
        rule: Literal["midpoint", "at-or-below", "below"] = "midpoint",
        epsilon: float = 0.05,
    ) -> Rows:
        """The time by which a share ``p`` has had the event; a row per group and p.

        ``lower`` and ``upper`` are Brookmeyer and Crowley's limits. ``std_error`` is SE(S) over the
        density, taken across 1 - p ± ``epsilon``, and gives ``normal_lower`` and ``normal_upper``.
        Where the curve rests at 1 - p, ``rule`` takes the middle of that stretch, its start
        ("at-or-below") or its end ("below"). What is not reached is NaN.
        """
        check_choice("rule", rule, RULES)
        check_fraction("epsilon", epsilon)
        shares = np.atleast_1d(p).tolist()
        for share in shares or [p]:
            check_fraction("p", share)
        curves, values = self._fit.curves, self._fit.values
        found = []
        for rows in map(curves.rows, self._chosen):
            time, survival = curves.time[rows], values["survival"][rows]
            for share in shares:
                three = [
                    quantile_time(time, values[name][rows], share, RULES[rule])
                    for name in ("survival", "lower", "upper")
                ]
                curve = time, curves.events[rows], survival, values["std_error"][rows]
                found.append([*three, density_std_error(*curve, share, three[0], epsilon)])
        estimate, lower, upper, std_error = np.array(found).T
        margin = critical_z(self.conf_level) * std_error
        times = {"estimate": estimate, "lower": lower, "upper": upper, "std_error": std_error}
        times |= {"normal_lower": estimate - margin, "normal_upper": estimate + margin}
        columns = self._per_group("p", np.array(shares))
        columns |= {name: with_unit(v, curves.table.unit) for name, v in times.items()}
        answer = Rows(f"Quantiles of survival time, {self._limits_note()}", columns)
        return self._checked(answer, "quantile", p, rule=rule, epsilon=epsilon)

    def bands(
        self,
        kind: Literal["hall-wellner", "equal-precision"] = "hall-wellner",
        *,
        start: TimeLike = None,
        end: TimeLike = None,
    ) -> Rows:
        """Limits that hold at all event times from ``start`` to ``end`` at once, while S > 0.

        Without ``start`` an equal-precision band runs from the tenth event while five are at risk.
        """
        check_choice("kind", kind, ("hall-wellner", "equal-precision"))
        columns = bands_of(self._fit, self._chosen, kind, start, end)
        answer = Rows(f"Simultaneous {kind} bands, {self._limits_note()}", columns)
        return self._checked(answer, "bands", kind, start=start, end=end)

    def mean_residual_life(self, times: TimeLike, *, tau: TimeLike = None) -> Rows:
        """The mean time left before ``tau`` for those alive at each of ``times``: ∫ S / S(t)."""
        curves, survival = self._fit.curves, self._fit.values["survival"]
        unit = curves.table.unit
        limit = resolve_tau(tau, curves, survival, self._chosen)
        points = time_points("times", times, unit)
        shown = format_value(with_unit(np.array([limit]), unit)[0])
        if (points > limit).any():
            raise InputError(f"times must not be later than tau, which is {shown}")
        later, _ = curves.areas(survival, np.full(curves.group.size, limit))
        estimate, variance = np.empty((2, self._chosen.size, points.size))
        fewest = np.inf
        with np.errstate(invalid="ignore", divide="ignore"):
            for j, t in enumerate(points):
                ahead = curves.time > t
                spread = curves.total_variance(later * ahead)
                for i, c in enumerate(self._chosen):
                    row = curves.starts[c + 1] - ahead[curves.rows(c)].sum()  # the first after t
                    alive = survival[row - 1] if row > curves.starts[c] else 1.0
                    rest, until = 0.0, limit
                    if row < curves.starts[c + 1]:
                        rest, until = later[row], min(curves.time[row], limit)
                    estimate[i, j] = until - t + np.divide(rest, alive)
                    variance[i, j] = spread[c] / alive**2
                    within = ahead[curves.rows(c)] & (curves.time[curves.rows(c)] < limit)
                    fewest = min(fewest, curves.events[curves.rows(c)] @ within)
        if fewest < _FEW_EVENTS:
            warn(f"a mean rests on only {fewest:.0f} events, so its limits tend to be too narrow")
        estimate, std_error = estimate.ravel(), np.sqrt(variance.ravel())
        margin = critical_z(self.conf_level) * std_error
        found = {"estimate": estimate, "std_error": std_error}
        found |= {"lower": estimate - margin, "upper": estimate + margin}
        columns = self._per_group("time", with_unit(points, unit))
        columns |= {name: with_unit(values, unit) for name, values in found.items()}
        answer = Rows(f"Mean residual life, restricted to {shown}", columns)
        return self._checked(answer, "mean_residual_life", times, tau=tau)

    def compare(self, times: TimeLike, *, baseline: Label = None) -> SurvivalComparison:
        """The difference and the ratio of survival at ``times``, against the ``baseline`` group.

        With strata, within each. Limits and p-values are Wald's, and hold for one time at a time.
        """
        answer = compare_at(self._fit, self._chosen, self.at(times), baseline)
        return self._checked(answer, "compare", times, baseline=baseline)

    def median_follow_up(self) -> Rows:
        """The median and quartiles of the curve with events and censoring reversed.

        That is how long subjects would have been followed, had none had the event.
        """
        curves = replace(self._fit.curves, events=self._fit.curves.censored)
        if curves.table.subjects is not None:
            raise InputError(
                "some subjects have rows that end while their follow-up goes on; for "
                "median_follow_up, give each subject one row"
            )
        warn_of_thin_curves(curves, "the reversed curve")
        reversed_curve = curves.greenwood()[0]
        columns = {"group": label_array(self.groups)}
        for name, share in (("estimate", 0.5), ("q25", 0.25), ("q75", 0.75)):
            found = [
                quantile_time(curves.time[rows], reversed_curve[rows], share, RULES["midpoint"])
                for rows in map(curves.rows, self._chosen)
            ]
            columns[name] = with_unit(np.array(found), curves.table.unit)
        return self._checked(
            Rows("Median follow-up, by the reversed curve", columns), "median_follow_up"
        )

    def summary(self) -> Rows:
        """Per group: size, events, percent censored, quartiles, and the limits of the median."""
        quartiles, subjects = self.quantile([0.25, 0.5, 0.75]), self._fit.curves.table.subjects
        whole = np.nan if subjects and subjects.recur else self.n  # events are then no share of it
        columns = {
            "group": label_array(self.groups),
            "n": self.n,
            "events": self.n_events,
            "percent_censored": 100 * (self.n - self.n_events) / whole,
            "q25": quartiles.estimate[0::3],
            "median": quartiles.estimate[1::3],
            "q75": quartiles.estimate[2::3],
            "median_lower": quartiles.lower[1::3],
            "median_upper": quartiles.upper[1::3],
        }
        return Rows(self._title(), columns)

    def plot(
        self,
        kind: Literal["survival", "failure", "cumulative-hazard", "log-log"] = "survival",
        *,
        ax: Axes = None,
        limits: bool = True,
        censor_marks: bool = True,
        at_risk: bool = True,
        pvalue: Any = False,
        **options: Unpack[PlotOptions],
    ) -> Axes:
        """Draw the curves and return the Axes. Needs the ``plot`` extra.

        "failure" shows 1 - S, and "cumulative-hazard" -log S. "log-log" shows log(-log S) against
        log t, where proportional hazards are parallel lines. ``limits`` shades the confidence
        limits, ``censor_marks`` ticks the curves where records are censored, and ``at_risk`` puts
        those numbers below. ``pvalue`` is True for the log-rank test, or the result of any test, or
        a number. ``fastsurv.PlotOptions`` has the rest.
        """
        look = Look.of(
            options, limits=limits, censor_marks=censor_marks, at_risk=at_risk, pvalue=pvalue
        )
        return show(self._drawn(kind), kind, look, ax)

    def _per_group(self, name: str, values: Array) -> dict[str, Array]:
        group = np.repeat(label_array(self.groups), values.size)
        return {"group": group, name: np.tile(values, len(self.groups))}

    def _limits_note(self) -> str:
        return f"{100 * self.conf_level:g}% {self.conf_type} limits"

    def _title(self) -> str:
        return f"Kaplan-Meier estimate, {self._limits_note()}"

    def _printed(self) -> Columns:
        return self._columns() if self._is_reading else self.summary()._columns()


@verified
def kaplan_meier(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> KaplanMeier:
    """The product-limit estimate S(t) = Π (1 - d/n), with a curve per group (and stratum).

    Standard errors are Greenwood's, or the infinitesimal jackknife's with weights or clusters.
    With ``cause``, 1 - S overstates that cause's risk; ``cumulative_incidence`` gives it.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    conf_type : {"log-log", "log", "plain"}
        The scale on which the limits are symmetric.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    KaplanMeier
        A row per group and time, with ``at``, ``quantile``, ``compare``, ``bands`` and ``plot``.

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.

    Examples
    --------
    >>> import fastsurv as fs
    >>> km = fs.kaplan_meier([1, 2, 3, 4], [1, 1, 1, 1])
    >>> km.at(2).survival, km.quantile(0.5).estimate
    (array([0.5]), array([2.5]))
    """
    check_choice("conf_type", conf_type, CONF_TYPES)
    request, z = Request.of(kaplan_meier, time, event, group, options), critical_z(conf_level)
    curves = curves_with_variance(Dataset(request), request.workers)
    labels, (survival, variance) = curves.labels(), curves.product_limit(request.workers)
    symmetric = f"{conf_type} limits" * (conf_type != "log-log")
    warn_of_curves(curves, request.workers, symmetric, '; "log-log" holds')
    values = pointwise_limits(survival, variance, z, conf_type, request.workers)
    initial = {"survival": 1.0, "std_error": 0.0, "lower": 1.0, "upper": 1.0}
    return KaplanMeier._of(Fit(curves, labels, values, initial, conf_type, conf_level))
