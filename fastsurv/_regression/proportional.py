"""Whether a fit's hazard ratios stay the same over time."""

from functools import partial

import numpy as np

from fastsurv._errors import InputError, unknown
from fastsurv._passes.pooled import pool
from fastsurv._passes.regression.likelihood import Steps, evaluated
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.spread import residuals_of, spread_of
from fastsurv._plots.drift import Drift, plot_drifts
from fastsurv._pvalues import chi_square_tail
from fastsurv._regression.cautions import warn_of_uneven_clock
from fastsurv._regression.estimates import contrasted
from fastsurv._regression.fitting import Fit
from fastsurv._regression.residuals import schoenfeld
from fastsurv._results import Result, chi_square_line, result
from fastsurv._stat_tests.proportional import drift_tests, survival_clock
from fastsurv._types import Array, Axes, Columns

TRANSFORMS = ("km", "identity", "log")


@result
class ProportionalHazardsResult(Result):
    """A score test for each covariate, with all its levels; and one for them all."""

    names: tuple[str, ...]
    statistic: Array
    df: Array
    pvalue: Array
    global_statistic: float
    global_df: int
    global_pvalue: float
    transform: str
    _fit: Fit
    _clock: Array

    def _title(self) -> str:
        details = f"{self.transform} time" + ", robust variance" * self._fit.study.is_robust
        return f"Test of proportional hazards ({details})"

    def _columns(self) -> Columns:
        return {"covariate": self.names, **self._pick("statistic", "df", "pvalue")}

    def _notes(self) -> list[str]:
        test = self.global_statistic, self.global_df, self.global_pvalue
        return [f"all together: {chi_square_line(*test, None)}"]

    def plot(self, covariate: str | None = None, *, ax: Axes = None) -> Axes:
        """Each log hazard ratio against time, from the scaled Schoenfeld residuals.

        Give a covariate or a coefficient by name for its panels alone. It returns the Axes, or a
        list of them if there are several. Needs the ``plot`` extra.
        """
        fit, terms, table = self._fit, self._fit.study.terms, self._fit.study.table
        known = np.flatnonzero(~fit.aliased & ~fit.unbounded)
        chosen = [
            i for i in known if covariate in (None, terms.names[i], self.names[terms.term[i]])
        ]
        if not chosen:
            raise unknown("covariate", covariate, [terms.names[i] for i in known])
        rows, units = fit.route("the plot").rows, terms.units(fit.study.scales.factor)
        values, row, weight = schoenfeld(fit)
        slopes = contrasted(fit, fit.inverse)[:, chosen] * units[:, None] * units[chosen]
        coef = (terms.contrasts(fit.beta) * units)[chosen]
        scaled = coef + weight.sum() * values @ slopes
        drifts = [
            Drift(terms.names[i], own, beta, self.pvalue[terms.term[i]], self.df[terms.term[i]] > 1)
            for i, own, beta in zip(chosen, scaled.T, coef, strict=True)
        ]
        events = self._clock[row], rows.time[row], weight
        return plot_drifts(drifts, events, (table.unit, table.time_unit), ax)


def ph_test(fit: Fit, transform: str) -> ProportionalHazardsResult:
    route, terms, free = fit.route("ph_test"), fit.study.terms, np.flatnonzero(fit.maximum.free)
    if not free.size:
        raise InputError("the model has no coefficient to test")
    clock = _clock(fit, transform)
    if transform != "km":
        warn_of_uneven_clock(fit, clock)
    found = [evaluated(route, fit.beta, clock**power) for power in range(3)]
    information = np.array([own.information[np.ix_(free, free)] for own in found])
    size, spread = np.sqrt(information[0].diagonal().clip(1e-300)), None
    if fit.study.is_robust:
        both = [Steps.of(route, fit.beta, clock**n).accumulated(route.rows.amounts) for n in (0, 1)]
        spread = spread_of(route, partial(_both, both, free, size), 2 * free.size).covariance
    sets = [(own.columns.start <= free) & (free < own.columns.stop) for own in terms.terms]
    tests = drift_tests(
        found[1].score[free] / size, information / np.outer(size, size), spread, [*sets, free >= 0]
    )
    statistic, df = np.array(tests).T
    pvalue = chi_square_tail(statistic, df)[0]
    return ProportionalHazardsResult(
        names=tuple(own.name for own in terms.terms),
        statistic=statistic[:-1],
        df=df[:-1].astype(np.int64),
        pvalue=pvalue[:-1],
        global_statistic=statistic.item(-1),
        global_df=int(df[-1]),
        global_pvalue=pvalue.item(-1),
        transform=transform,
        _fit=fit,
        _clock=clock,
    )


def _clock(fit: Fit, transform: str) -> Array:
    """At each row. No test depends on its origin or scale, and centred its sums do not cancel."""
    rows, workers = fit.study.route.rows, fit.study.route.workers
    clock, used = rows.time.astype(np.float64), rows.died > 0
    if transform == "km":
        clock = -survival_clock(pool(fit.study.table, workers), rows.time, workers)
    elif transform == "log":
        if not clock[used].all():
            raise InputError('an event at time 0 has no logarithm; use transform="km"')
        clock = np.log(np.where(used, clock, 1))
    clock = np.where(used, clock - clock[used][0], 0)
    clock -= used * np.average(clock, weights=rows.died)
    return clock / (np.abs(clock).max() or 1)


def _both(both: list[Steps], free: Array, size: Array, part: Part) -> partial[Array]:
    return partial(_side_by_side, both, free, size, part)


def _side_by_side(both: list[Steps], free: Array, size: Array, part: Part, own: slice) -> Array:
    return np.hstack([residuals_of(steps, part, own).take(free, axis=1) / size for steps in both])
