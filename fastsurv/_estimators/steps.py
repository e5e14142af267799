"""What Kaplan-Meier and Nelson-Aalen results share: the long form, and reading it at any time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from fastsurv._errors import check_choice, unknown
from fastsurv._passes.curves import Curves
from fastsurv._plots.drawing import KINDS, Drawing, Steps
from fastsurv._records.values import time_points, with_unit
from fastsurv._results import Result, label_array, result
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


def since_earlier(values: Array, passed: Array, points: Array) -> Array:
    """For each point, the sum over the rows that it has passed and the next earlier one has not."""
    order = np.argsort(points, kind="stable")
    spans = np.split(values, passed[order])[:-1]
    return np.array([span.sum() for span in spans])[np.argsort(order)]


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
        """The whole curves, on the scale that a plot of this kind shows."""
        check_choice("kind", kind, KINDS)
        curves, values = self._fit.curves, self._fit.values
        is_hazard = "cumulative_hazard" in values
        names = ("cumulative_hazard" if is_hazard else "survival", "lower", "upper")
        steps = [
            Steps(
                curves.time[rows],
                partial(curves.at_risk_at, curve),
                curves.censored[rows],
                *(values[name][rows] for name in names),
            )
            for curve, rows in zip(self._chosen, map(curves.rows, self._chosen), strict=True)
        ]
        return Drawing(self.groups, steps, is_hazard, curves.table.unit, curves.table.time_unit)

    def _columns(self) -> Columns:
        return self._pick("group", *self._row_fields())
