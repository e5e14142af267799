"""The statistics that the bootstrap knows by name."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._errors import check_fraction
from fastsurv._estimators.rmst import resolve_tau
from fastsurv._kernels.tags import cause_of
from fastsurv._passes.cox import fit_cox
from fastsurv._passes.curves import curves_of
from fastsurv._passes.robust import robust_sums
from fastsurv._passes.second import Held
from fastsurv._passes.sums import weighted_sums
from fastsurv._records.values import time_points
from fastsurv._resampling.replicates import (
    CurveStatistic,
    IncidenceStatistic,
    Resampler,
    TableStatistic,
)
from fastsurv._results import format_value
from fastsurv._risk_table import RiskTable
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.cautions import (
    FEW_EVENTS,
    warn_of_few_events,
    warn_of_thin_curves,
    warn_of_thin_weights,
)
from fastsurv._stat_tests.variances import ROBUST, variance_type
from fastsurv._tabulation.adding import without_strata
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, TimeLike

# Each named statistic, and the options that apply to it.
STATISTICS = {
    "median": ("contrast",),
    "quantile": ("contrast", "p"),
    "survival": ("contrast", "times"),
    "rmst": ("contrast", "tau"),
    "incidence": ("contrast", "times"),
    "time_lost": ("contrast", "tau"),
    "hazard_ratio": (),
    "logrank": ("weight",),
}


class Settings(NamedTuple):
    p: Any
    times: TimeLike
    tau: TimeLike
    weight: Weight | None
    contrast: str | None


def measure_of(
    resampler: Resampler,
    table: Table,
    statistic: str | Callable[[RiskTable], ArrayLike],
    own: Settings,
    wanted: Array | None,
) -> tuple[Callable[[Array], Array], list[str]]:
    """A function from counts to values, and the names of those. ``wanted`` are places of causes."""
    labels = [format_value(label) for label in table.groups.labels()]
    group = resampler.units.coded_groups(1).codes
    if callable(statistic):
        return TableStatistic(resampler.as_given, statistic, group), []
    if statistic == "hazard_ratio":
        table.require_groups("the hazard ratio")
        names = [f"hazard ratio: {label} / {labels[0]}" for label in labels[1:]]
        return TableStatistic(resampler.replicate, _hazard_ratios, group), names
    if statistic == "logrank":
        table.require_groups("the log-rank z", exactly_two=True)
        weight, robust = own.weight or "logrank", variance_type(table, "auto") == ROBUST
        warn_of_thin_weights(table, [weight], 1)
        z = partial(_logrank_z, weight, robust)
        return TableStatistic(resampler.as_given, z, group), [f"{weight_name(weight)} z"]

    if table.has_entry:
        warn_of_thin_curves(curves_of(without_strata(table), 1))
    points, titles = _points(table, statistic, own)
    if wanted is not None:
        _warn_of_few_events(table, wanted, points)
        causes = [format_value(table.known_causes().labels[i]) for i in wanted]
        titles = [f"{title} of {cause}" for cause in causes for title in titles]
    if own.contrast is not None:
        table.require_groups("a contrast")
        sign = "-" if own.contrast == "difference" else "/"
        labels = [f"{label} {sign} {labels[0]}" for label in labels[1:]]
    names = [f"{title}: {label}" for label in labels for title in titles]
    if wanted is not None:
        return IncidenceStatistic(resampler, statistic == "time_lost", points, wanted), names
    kind = "quantile" if statistic == "median" else statistic
    return CurveStatistic(resampler, kind, points), names


def _warn_of_few_events(table: Table, wanted: Array, points: Array) -> None:
    if (later := points[points > table.start]).size:
        width, counted = (
            len(table.known_causes().labels),
            table.is_event & (table.time <= later.min()),
        )
        place = table.group * width + cause_of(table.tag)
        events = np.bincount(place, table.counts * counted, len(table.groups) * width)
        warn_of_few_events(events.reshape(-1, width)[:, wanted], "bootstrap limits", FEW_EVENTS)


def _points(table: Table, statistic: str, own: Settings) -> tuple[Array, list[str]]:
    if statistic == "median":
        return np.array([0.5]), ["median"]
    if statistic == "quantile":
        for share in np.atleast_1d(own.p).tolist() or [None]:
            check_fraction("p", share)
        points = np.atleast_1d(own.p)
    elif statistic in ("survival", "incidence"):
        points = time_points("times", own.times, table.unit)
    else:
        curves = curves_of(without_strata(table), 1)
        points = np.array([resolve_tau(own.tau, curves, curves.greenwood()[0])])
    return points, [f"{statistic}({point:g})" for point in points]


def _hazard_ratios(table: Table) -> Array:
    """A ratio of 0 is -infinity here, which ranks it first and marks it as unbounded."""
    beta = fit_cox(table, 0, True, 1).log_hazard_ratio[1:]
    return np.where(beta == -np.inf, beta, np.exp(beta))


def _logrank_z(weight: Weight, robust: bool, replicate: RiskTable) -> float:
    table = replicate._table
    source = Held(table, replicate._records)
    sums = robust_sums(source, weight, 1)[0] if robust else weighted_sums(table, weight, 1)
    return sums.score[1] / np.sqrt(sums.covariance[1, 1] or np.nan)
