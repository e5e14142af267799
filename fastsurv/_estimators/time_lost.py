"""What is read from incidence curves and set against a baseline: time lost, and F at a time."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from fastsurv._errors import InputError
from fastsurv._estimators.contrasts import (
    Pairs,
    baseline_index,
    check_partners,
    contrast_line,
    difference,
    in_unit,
    partners,
    ratio,
)
from fastsurv._estimators.fixed_times import SurvivalComparison
from fastsurv._estimators.limits import share_limits
from fastsurv._estimators.rmst import tau_within
from fastsurv._passes.incidence import Incidences, Totals
from fastsurv._pvalues import critical_z
from fastsurv._records.values import with_unit
from fastsurv._results import Result, Rows, format_value, label_array, result
from fastsurv._stat_tests.cautions import (
    FEW_EVENTS,
    FEW_RECORDS,
    FEW_TO_CONTRAST,
    warn_of_few_events,
    warn_of_few_records,
)
from fastsurv._types import Array, Columns, Label, TimeLike


@result
class TimeLost(Result):
    """A row per group and cause. ``difference`` and ``ratio`` have none for the baseline."""

    group: Array
    cause: Array
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    tau: TimeLike
    baseline: Label
    difference: Rows
    ratio: Rows
    conf_level: float

    def _title(self) -> str:
        return f"Restricted mean time lost to {format_value(self.tau)}"

    def _columns(self) -> Columns:
        return self._pick("group", "cause", "estimate", "std_error", "lower", "upper")

    def _notes(self) -> list[str]:
        base, lines = format_value(self.baseline), []
        for sign, rows in (("-", self.difference), ("/", self.ratio)):
            for i in range(min(len(rows), self._edge_rows)):
                name = f"cause {format_value(rows.cause[i])}, {format_value(rows.group[i])}"
                lines.append(contrast_line(f"{name} {sign} {base}", rows, i, self.conf_level))
        more = len(self.ratio) > self._edge_rows
        return lines + ["difference and ratio have the other contrasts"] * more


@result
class IncidenceComparison(SurvivalComparison):
    """``difference`` and ``ratio`` have a row for each other group, cause and time."""

    def _title(self) -> str:
        return f"Incidence against {format_value(self.baseline)}, {100 * self.conf_level:g}% limits"


def names_of(fit: Incidences, curves: Array, repeats: Array | int = 1) -> dict[str, Array]:
    """The group and cause on each row, when each run of these curves has so many rows."""
    causes = label_array(fit.table.known_causes().labels)[fit.wanted]
    return {
        "group": label_array(fit.labels)[curves].repeat(causes.size).repeat(repeats),
        "cause": np.tile(causes, curves.size).repeat(repeats),
    }


def events_by(fit: Incidences, curves: Array, points: Array) -> Array:
    """By the first of the points that is after the start, where nothing is expected yet."""
    later = points[points > fit.table.start]
    return fit.events_by(curves, later.min()) if later.size else np.zeros(0)


def warn_of_limits(events: Array, conf_type: str) -> None:
    needed = 1 if conf_type == "log-log" else FEW_EVENTS
    warn_of_few_events(events, f"{conf_type} limits", needed, '; "log-log" holds')


def _warn_of_contrasts(fit: Incidences, events: Array) -> None:
    what = "the limits of a difference or ratio"
    if fit.n.min() < FEW_RECORDS and events.all():
        warn_of_few_records(fit.n, what)
    else:
        warn_of_few_events(events, what, FEW_TO_CONTRAST)


def time_lost(
    fit: Incidences, chosen: Array, tau: TimeLike, baseline: Label, conf_type: str, level: float
) -> TimeLost:
    table, z, groups = fit.table, critical_z(level), fit.table.groups.labels()
    limit = tau_within(tau, table, fit.last_time[chosen], fit.known_until[chosen])
    base = baseline_index(baseline, groups)
    partner = partners(fit.group, fit.stratum, base)
    found = fit.total(lambda time: np.maximum(limit - time, 0.0), partner)
    others = chosen[(fit.group[chosen] != base) & np.isin(partner[chosen], chosen)]
    pairs, named = Pairs.of(*found, others, partner), names_of(fit, others)
    gap, test = difference(pairs, z)
    events = events_by(fit, chosen, np.array([limit]))
    if events.all() or not others.size:
        warn_of_limits(events, conf_type)
    if others.size:
        _warn_of_contrasts(fit, events)
    span = (limit - table.start) or 1.0  # the most that can be lost
    estimate, variance = (own[chosen].ravel() for own in found[:2])
    lower, upper = share_limits(np.minimum(estimate / span, 1), variance / span**2, z, conf_type)
    spread = {"std_error": np.sqrt(variance), "lower": span * lower, "upper": span * upper}
    return TimeLost(
        **names_of(fit, chosen),
        **in_unit({"estimate": estimate} | spread, table.unit),
        tau=limit if table.unit is None else with_unit(np.array([limit]), table.unit)[0],
        baseline=groups[base],
        difference=Rows("Differences of time lost", named | in_unit(gap, table.unit) | test),
        ratio=Rows("Ratios of time lost (std_error is of the logarithm)", named | ratio(pairs, z)),
        conf_level=level,
    )


def compare_incidences(
    fit: Incidences, read: Mapping[str, Array], points: Array, baseline: Label, level: float
) -> IncidenceComparison:
    """``read`` has all the curves at the points."""
    groups, shape = fit.table.groups.labels(), (*fit.n_events.shape, points.size)
    if len(groups) < 2 or read["incidence"].size < np.prod(shape):
        raise InputError("compare needs the curves of at least two groups")
    base, z = baseline_index(baseline, groups), critical_z(level)
    partner, others = partners(fit.group, fit.stratum, base), np.flatnonzero(fit.group != base)
    check_partners(partner, fit.labels, groups[base])
    _warn_of_contrasts(fit, events_by(fit, np.arange(fit.group.size), points))
    value, error = (read[name].reshape(shape) for name in ("incidence", "std_error"))
    found = Totals(value, error**2, np.zeros(shape))
    if fit.owned and fit.table.has_owners:
        spread = fit.spread_by_owner([partial(_until, point) for point in points], partner)
        varies = value < 1
        variance = np.where(np.isnan(value), np.nan, spread[0] * varies)
        found = Totals(value, variance, spread[1] * varies * varies[partner])
    pairs, named = Pairs.of(*found, others, partner), names_of(fit, others, points.size)
    named["time"] = with_unit(np.tile(points, others.size * shape[1]), fit.table.unit)
    gap, test = difference(pairs, z)
    return IncidenceComparison(
        baseline=groups[base],
        difference=Rows("Differences of incidence", named | gap | test),
        ratio=Rows("Ratios of incidence (std_error is of the logarithm)", named | ratio(pairs, z)),
        conf_level=level,
    )


def _until(point: float, time: Array) -> Array:
    return 1.0 * (time <= point)
