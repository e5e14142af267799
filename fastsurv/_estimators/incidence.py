"""The cumulative incidence of competing causes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self, Unpack

import numpy as np

from fastsurv._dataset.competing import competing
from fastsurv._errors import InputError, check_choice, unknown
from fastsurv._estimators.drawn import (
    drawing_of,
    place_of,
    since_earlier,
    steps_of,
    stratum_of,
    total_by,
)
from fastsurv._estimators.limits import CONF_TYPES, share_limits
from fastsurv._estimators.time_lost import (
    IncidenceComparison,
    TimeLost,
    compare_incidences,
    events_by,
    names_of,
    time_lost,
    warn_of_limits,
)
from fastsurv._kernels.incidence import SQUARES, TOTAL
from fastsurv._passes.incidence import Incidences, incidences_of
from fastsurv._plots.drawing import INCIDENCE, Drawing
from fastsurv._plots.options import Look, PlotOptions
from fastsurv._plots.show import show
from fastsurv._pvalues import critical_z
from fastsurv._records.choice import chosen
from fastsurv._records.values import time_points, with_unit
from fastsurv._request import CompetingOptions, Request
from fastsurv._results import Result, Rows, result
from fastsurv._risk_table import RiskTable
from fastsurv._stat_tests.cautions import warn_of_curves, warn_of_few_owners
from fastsurv._stat_tests.gray import gray_test
from fastsurv._stat_tests.variances import ROBUST, variance_type
from fastsurv._types import Array, Axes, ColumnLike, Columns, Label, TimeLike
from fastsurv._verify.twins import verified

_LEVELS = ("incidence", "std_error", "lower", "upper")
_ROW_FIELDS = ("time", "at_risk", "events", *_LEVELS)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The whole estimate. A result is a view of some of its curves, at some times."""

    runs: Incidences
    values: Mapping[str, Array]  # on every step
    settings: Mapping[str, Any]


@result
class CumulativeIncidence(Result):
    """Long form: per group and cause, a row at each of its events and one where follow-up ends.

    With strata, a group is a (group, stratum) pair. ``n_events`` is ``[group, cause]``.
    """

    groups: tuple[Label, ...]
    causes: tuple[Label, ...]
    n: Array
    n_events: Array
    time: Array
    at_risk: Array
    events: Array
    incidence: Array
    std_error: Array
    lower: Array
    upper: Array
    variance_type: str
    conf_type: str
    conf_level: float
    n_dropped: int
    n_excluded: int
    _fit: _Fit
    _chosen: Array  # which curves of the fit
    _starts: Array  # of each group and cause
    _is_reading: bool
    _derived = ("group", "cause")

    @property
    def group(self) -> Array:
        """The label on each row."""
        return names_of(self._fit.runs, self._chosen)["group"].repeat(np.diff(self._starts))

    @property
    def cause(self) -> Array:
        """The label on each row."""
        return names_of(self._fit.runs, self._chosen)["cause"].repeat(np.diff(self._starts))

    @classmethod
    def _view(
        cls, fit: _Fit, curves: Array, starts: Array, columns: Mapping[str, Any], is_reading: bool
    ) -> Self:
        runs = fit.runs
        for column in columns.values():
            column.flags.writeable = False  # they are shared with the fit
        return cls(
            groups=tuple(runs.labels[c] for c in curves),
            causes=tuple(runs.table.known_causes().labels[i] for i in runs.wanted),
            n=runs.n[curves],
            n_events=runs.n_events[curves],
            **columns,
            **fit.settings,
            **runs.table.left_out._asdict(),
            _fit=fit,
            _chosen=curves,
            _starts=starts,
            _is_reading=is_reading,
        )

    def __iter__(self) -> Iterator[Label]:
        return iter(self.groups)

    def __getitem__(self, label: Label) -> Self:
        """One group's curves."""
        if label not in self.groups:
            raise KeyError(str(unknown("group", label, self.groups)))
        i, width = self.groups.index(label), len(self.causes)
        starts = self._starts[i * width : (i + 1) * width + 1]
        columns = {name: getattr(self, name)[starts[0] : starts[-1]] for name in _ROW_FIELDS}
        one = self._view(
            self._fit, self._chosen[[i]], starts - starts[0], columns, self._is_reading
        )
        return self._checked(one, "__getitem__", label)

    def at(self, times: TimeLike) -> Self:
        """Read each curve at ``times``. Past the end of follow-up it is NaN, unless nobody is left.

        ``events`` counts those since the next earlier of the times.
        """
        unit = self._fit.runs.table.unit
        points, n_runs = time_points("times", times, unit), self._starts.size - 1
        at_risk = [self._fit.runs.curves.at_risk_at(curve, points) for curve in self._chosen]
        columns = self._read(points) | {"time": with_unit(np.tile(points, n_runs), unit)}
        columns["at_risk"] = np.repeat(at_risk, len(self.causes), axis=0).ravel()
        starts = np.arange(n_runs + 1) * points.size
        warn_of_limits(events_by(self._fit.runs, self._chosen, points), self.conf_type)
        return self._checked(
            self._view(self._fit, self._chosen, starts, columns, True), "at", times
        )

    def _read(self, points: Array) -> dict[str, Array]:
        runs = self._fit.runs
        read = {
            name: np.empty((*self.n_events.shape, points.size)) for name in ("events", *_LEVELS)
        }
        for i, (curve, end) in enumerate(
            zip(self._chosen, runs.known_until[self._chosen], strict=True)
        ):
            for j in range(len(self.causes)):
                rows = runs.rows(curve, j)
                passed = np.searchsorted(runs.steps.time[rows], points, "right")
                read["events"][i, j] = since_earlier(runs.steps.events[rows], passed, points)
                for name in _LEVELS:
                    level = self._fit.values[name][rows][passed - 1] * (passed > 0)
                    read[name][i, j] = np.where(points > end, np.nan, level)
        return {name: values.ravel() for name, values in read.items()}

    def compare(self, times: TimeLike, *, baseline: Label = None) -> IncidenceComparison:
        """The difference and the ratio of incidence at ``times``, against the ``baseline`` group.

        With strata, within each. Limits and p-values are Wald's, and hold for one time at a time.
        """
        points = time_points("times", times, (runs := self._fit.runs).table.unit)
        answer = compare_incidences(runs, self._read(points), points, baseline, self.conf_level)
        return self._checked(answer, "compare", times, baseline=baseline)

    def time_lost(self, tau: TimeLike = None, *, baseline: Label = None) -> TimeLost:
        """The mean time lost to each cause before ``tau``, which is the area under its curve.

        ``tau`` is by default the shortest follow-up of any group. The limits are those of
        ``conf_type`` for the share of the time that is lost. Contrasts are within strata.
        """
        limits = self.conf_type, self.conf_level
        answer = time_lost(self._fit.runs, self._chosen, tau, baseline, *limits)
        return self._checked(answer, "time_lost", tau, baseline=baseline)

    def summary(self) -> Rows:
        """Per group and cause: its size and events, and the incidence where its follow-up ends."""
        runs, width = self._fit.runs, len(self.causes)
        last = (runs.starts[1:].reshape(-1, width)[self._chosen] - 1).ravel()
        columns = names_of(runs, self._chosen) | {"n": self.n.repeat(width)}
        columns |= {"events": self.n_events.ravel()}
        columns |= {name: self._fit.values[name][last] for name in ("time", *_LEVELS)}
        return Rows(self._title(), columns)

    def plot(
        self,
        kind: Literal["curves", "stacked"] = "curves",
        *,
        cause: Any = None,
        ax: Axes = None,
        limits: bool = True,
        at_risk: bool = True,
        pvalue: Any = False,
        **options: Unpack[PlotOptions],
    ) -> Axes:
        """Draw a curve per group and cause, and return the Axes. Needs the ``plot`` extra.

        "stacked" piles the causes up in a panel for each group; several panels take and return a
        list of Axes. ``cause`` draws only some. ``pvalue`` is True for Gray's test of the one cause
        that is drawn, or the result of any test, or a number. See ``fastsurv.PlotOptions``.
        """
        check_choice("kind", kind, ("curves", "stacked"))
        look = Look.of(options, limits=limits, at_risk=at_risk, pvalue=pvalue)
        columns = np.arange(len(self.causes))
        columns = columns if cause is None else columns[chosen(self.causes, cause)]
        return show(self._drawn(columns.tolist()), kind.replace("curves", "failure"), look, ax)

    def _drawn(self, columns: list[int]) -> Drawing:
        runs, steps = self._fit.runs, []
        for curve in self._chosen:
            for i, column in enumerate(columns):
                rows, place = runs.rows(curve, column), place_of(runs.curves, curve)
                time = runs.steps.time[rows]
                place["counts"]["events"] = partial(total_by, time, runs.steps.events[rows])
                values = [self._fit.values[name][rows] for name in ("incidence", "lower", "upper")]
                steps.append(steps_of(time, values, INCIDENCE, cause=i, **place))
        causes = tuple(self.causes[j] for j in columns)
        return drawing_of(
            runs.table,
            steps,
            INCIDENCE,
            causes=causes,
            titles={"failure": "Cumulative incidence"},
            compare=partial(self._compared, causes),
        )

    def _compared(
        self, causes: tuple[Label, ...], what: str, stratum: int | None
    ) -> tuple[str, Any]:
        runs = self._fit.runs
        if what != "pvalue":
            raise InputError("pass the result of fine_gray, or of hazard_ratio with cause")
        if len(causes) > 1 or len(self.groups) < len(runs.labels):
            raise InputError("pvalue=True compares all the groups on one cause; pass cause")
        runs.table.refuse("Gray's test", cluster="pass another test's result as pvalue")
        table = stratum_of(runs.table, stratum)
        if stratum is not None and len(table.groups) < 2:
            return "", None
        return "Gray's p", gray_test(RiskTable(table), cause=list(causes), verify=False)

    def _title(self) -> str:
        return f"Cumulative incidence, {100 * self.conf_level:g}% {self.conf_type} limits"

    def _is_prose(self, column: str) -> bool:
        return column == "cause"

    def _columns(self) -> Columns:
        return self._pick("group", "cause", *_ROW_FIELDS)

    def _printed(self) -> Columns:
        return self._columns() if self._is_reading else self.summary()._columns()


@verified
def cumulative_incidence(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    cause: Any = None,
    variance: Literal["delta", "aalen"] = "delta",
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    conf_level: float = 0.95,
    **options: Unpack[CompetingOptions],
) -> CumulativeIncidence:
    """The chance of having had each cause by t: Aalen and Johansen's F(t) = Σ S(u-) d / n.

    S is the curve of all causes, and d counts the events of one. There is a curve per group (and
    stratum) and cause.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
        ``event`` holds the cause: 1, 2, ..., with 0 for censored; or any codes or words, with
        ``censored_value``.
    cause : label or list, optional
        The causes to report; by default all. The others compete all the same.
    variance : {"delta", "aalen"}
        "delta" is that of R's ``survfit`` and ``etm``, and the infinitesimal jackknife's with
        weights or clusters. "aalen" is that of ``cmprsk``, and takes neither.
    conf_type : {"log-log", "log", "plain"}
        The scale on which the limits are symmetric: log(-log F), log F or F.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    CumulativeIncidence
        A row per group, cause and time, with ``at``, ``compare``, ``time_lost`` and ``plot``.

    References
    ----------
    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.
    Andersen (2013), Statistics in Medicine 32, 5278-5285.

    Examples
    --------
    >>> import fastsurv as fs
    >>> curves = fs.cumulative_incidence([1, 2, 3, 4], [1, 2, 0, 1])
    >>> curves.at(4).incidence, curves.time_lost(4).estimate
    (array([0.75, 0.25]), array([0.75, 0.5 ]))
    """
    check_choice("variance", variance, ("delta", "aalen"))
    check_choice("conf_type", conf_type, CONF_TYPES)
    z = critical_z(conf_level)
    request = Request.of(cumulative_incidence, time, event, group, options)
    data, wanted = competing(request, cause)
    table = data.table
    if variance == "aalen":
        remedy = "leave variance out"
        table.refuse('variance="aalen"', sample_weight=remedy, cluster=remedy)
    runs = incidences_of(data, wanted, variance == "aalen", request.workers)
    _warn_of(runs)
    warn_of_limits(runs.n_events, conf_type)
    steps = runs.steps
    lower, upper = share_limits(steps.incidence, steps.variance, z, conf_type, request.workers)
    values = {"time": with_unit(steps.time, table.unit), "at_risk": steps.at_risk}
    values |= {"events": steps.events, "incidence": steps.incidence}
    values |= {"std_error": steps.variance, "lower": lower, "upper": upper}
    kind = ROBUST if variance_type(table, "auto") == ROBUST else variance
    fit = _Fit(
        runs, values, {"variance_type": kind, "conf_type": conf_type, "conf_level": conf_level}
    )
    return CumulativeIncidence._view(fit, np.arange(len(runs.labels)), runs.starts, values, False)


def _warn_of(runs: Incidences) -> None:
    table = runs.table
    if runs.owned or table.has_entry:
        warn_of_curves(runs.curves, runs.workers)
    elif table.weights_vary:
        warn_of_few_owners(runs.totals[:, TOTAL] ** 2 / runs.totals[:, SQUARES], table)
