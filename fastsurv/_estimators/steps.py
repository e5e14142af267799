"""What Kaplan-Meier and Nelson-Aalen results share: the long form, and reading it at any time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fastsurv._errors import InputError, check_choice, unknown
from fastsurv._estimators.drawn import drawing_of, place_of, since_earlier, steps_of, stratum_of
from fastsurv._estimators.hazard_ratio import hazard_ratio
from fastsurv._passes.curves import Curves
from fastsurv._plots.drawing import HAZARD, KINDS, SURVIVAL, Drawing
from fastsurv._records.values import time_points, with_unit
from fastsurv._results import Result, label_array, result
from fastsurv._risk_table import RiskTable
from fastsurv._stat_tests.logrank import logrank
from fastsurv._types import Array, Columns, Label, TimeLike


@dataclass(frozen=True, eq=False)
class Fit:
    """The whole estimate. A result is a view of some of its curves, at some times."""

    curves: Curves
    labels: tuple[Label, ...]
    values: Mapping[str, Array]  # on every row of the curves
    initial: Mapping[str, float]  # before the first row
    conf_type: str
    conf_level: float


@result
class StepCurves(Result):
    """Long form: a row per group and time. With strata, a group is a (group, stratum) pair."""

    groups: tuple[Label, ...]
    n: Array
    n_events: Array
    time: Array
    at_risk: Array
    events: Array
    censored: Array
    survival: Array
    std_error: Array
    lower: Array
    upper: Array
    conf_type: str
    conf_level: float
    n_dropped: int
    n_excluded: int
    _fit: Fit
    _chosen: Array  # which curves of the fit
    _starts: Array
    _is_reading: bool
    _derived: ClassVar[tuple[str, ...]] = ("group",)

    @property
    def group(self) -> Array:
        """The label on each row."""
        return np.repeat(label_array(self.groups), np.diff(self._starts))

    @classmethod
    def _of(cls, fit: Fit) -> Self:
        curves = fit.curves
        columns = {"time": with_unit(curves.time, curves.table.unit), **fit.values}
        columns |= {name: getattr(curves, name) for name in ("at_risk", "events", "censored")}
        starts, chosen = curves.starts, np.arange(len(fit.labels))
        if curves.table.has_entry:
            exits = np.flatnonzero((curves.events > 0) | (curves.censored > 0))
            columns = {name: column[exits] for name, column in columns.items()}
            starts = np.searchsorted(exits, starts)
        return cls._view(fit, chosen, starts, columns, is_reading=False)

    @classmethod
    def _view(
        cls, fit: Fit, chosen: Array, starts: Array, columns: Mapping[str, Array], is_reading: bool
    ) -> Self:
        for column in columns.values():
            column.flags.writeable = False  # they are shared with the fit
        return cls(
            groups=tuple(fit.labels[c] for c in chosen),
            n=fit.curves.n[chosen],
            n_events=fit.curves.n_events[chosen],
            conf_type=fit.conf_type,
            conf_level=fit.conf_level,
            n_dropped=fit.curves.table.left_out.n_dropped,
            n_excluded=fit.curves.table.left_out.n_excluded,
            _fit=fit,
            _chosen=chosen,
            _starts=starts,
            _is_reading=is_reading,
            **columns,
        )

    def _row_fields(self) -> tuple[str, ...]:
        return ("time", "at_risk", "events", "censored", *self._fit.values)

    def __iter__(self) -> Iterator[Label]:
        return iter(self.groups)

    def __getitem__(self, label: Label) -> Self:
        """One group's curve."""
        if label not in self.groups:
            raise KeyError(str(unknown("group", label, self.groups)))
        i = self.groups.index(label)
        lo, hi = self._starts[i : i + 2]
        columns = {name: getattr(self, name)[lo:hi] for name in self._row_fields()}
        starts = np.array([0, hi - lo])
        one = self._view(self._fit, self._chosen[i : i + 1], starts, columns, self._is_reading)
        return self._checked(one, "__getitem__", label)

    def at(self, times: TimeLike) -> Self:
        """Read each curve at ``times``. Past the end of follow-up it is NaN, unless it reached 0.

        ``events`` and ``censored`` count those since the next earlier of the times.
        """
        unit = self._fit.curves.table.unit
        points = time_points("times", times, unit)
        each = [self._read(curve, points) for curve in self._chosen]
        columns = {name: np.concatenate([read[name] for read in each]) for name in each[0]}
        columns["time"] = with_unit(np.tile(points, len(each)), unit)
        starts = np.arange(len(each) + 1) * points.size
        reading = self._view(self._fit, self._chosen, starts, columns, is_reading=True)
        return self._checked(reading, "at", times)

    def _read(self, curve: int, points: Array) -> dict[str, Array]:
        fit, rows = self._fit, self._fit.curves.rows(curve)
        time = fit.curves.time[rows]
        passed, following = np.searchsorted(time, points, "right"), np.searchsorted(time, points)
        beyond = following == time.size
        read = {"at_risk": fit.curves.at_risk_at(curve, points)}
        for name in ("events", "censored"):
            read[name] = since_earlier(getattr(fit.curves, name)[rows], passed, points)
        unobserved = beyond & (fit.values["survival"][rows][-1] > 0)
        for name, values in fit.values.items():
            read[name] = np.where(passed > 0, values[rows][passed - 1], fit.initial[name])
            if name == "hazard":  # a jump, not a level
                read[name] *= passed > following
            read[name][unobserved] = np.nan
        return read

    def _drawn(self, kind: str) -> Drawing:
        """The whole curves, for a plot of this kind."""
        check_choice("kind", kind, KINDS)
        curves, values, steps = self._fit.curves, self._fit.values, []
        measure = HAZARD if "cumulative_hazard" in values else SURVIVAL
        names = ("cumulative_hazard" if measure == HAZARD else "survival", "lower", "upper")
        for curve, rows in zip(self._chosen, map(curves.rows, self._chosen), strict=True):
            own, place = [values[name][rows] for name in names], place_of(curves, curve)
            steps.append(
                steps_of(curves.time[rows], own, measure, censored=curves.censored[rows], **place)
            )
        return drawing_of(curves.table, steps, measure, compare=self._compared)

    def _compared(self, what: str, stratum: int | None) -> tuple[str, Any]:
        curves = self._fit.curves
        if len(self.groups) < len(self._fit.labels):
            raise InputError(f"{what}=True compares all the groups, but this is one curve")
        if curves.owners is not None and (curves.spells is None or stratum is not None):
            raise InputError(
                "with id or cluster, or with entry and sample_weight in panels, pass the result "
                f"of {'logrank' if what == 'pvalue' else what} as {what}"
            )
        table, records = stratum_of(curves.table, stratum), curves.paired_records()
        if stratum is not None and len(table.groups) < 2:
            return "", None
        method: Any = logrank if what == "pvalue" else hazard_ratio
        name = "Stratified log-rank p" if stratum is None and table.strata else "Log-rank p"
        return name, method(RiskTable(table, records), verify=False if records else None)

    def _columns(self) -> Columns:
        return self._pick("group", *self._row_fields())
